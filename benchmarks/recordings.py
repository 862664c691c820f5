"""Default fits of real recordings, with the latent size and the tree left to "auto", beside fits with one leaf.

DIR holds NAME.npz with `y` and `lengths`, and `z` where people labelled the steps. docs/performance.md credits them.
Seconds are CPU time. With {"url": ...} among the options, that service makes the fits, and seconds are the wait.
"""

import argparse
import json
import time
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import poisson
from sets import print_row

import trslds
from trslds_service import Client

# The stretches to fit and to test, as (trial, start, stop); the steps ahead; the first step that is scored.
AHEAD = {
    "mocap6": ([(trial, 0, None) for trial in (0, 1, 3, 4)], [(2, 0, None), (5, 0, None)], 5, 5),
    "kato_worm1": ([(0, 0, 1200), (0, 1800, None)], [(0, 1200, 1800)], 5, 5),
    "apnea": ([(0, 0, None)], [(1, 0, None)], 1, 200),
    "ecg": ([(0, 0, None)], [(1, 0, None)], 20, 20),
    "laser": ([(0, 0, 7065)], [(0, 7065, None)], 30, 46),
}
LABELLED = ["bees", "mocap6", "kato_worm1", "mouse_sleep"]
SETS = {"forecast": list(AHEAD), "co-smoothing": ["reach", "linear_track"], "labels": LABELLED}
# The latent size and the leaves at which fits are compared with one another.
SIZES = {"mocap6": (8, 4), "kato_worm1": (3, 4), "bees": (6, 3), "reach": (3, 4)}
SETS["repeat"] = SETS["halves"] = list(SIZES)
SETS["one-leaf"] = ["bees", "mocap6", "kato_worm1", "reach", "linear_track", "apnea", "ecg"]
COLUMNS = {
    "repeat": ("alike", "with 1, 3, 6 chains", "foretold", "intervals hold", "least support", "worst R-hat", "seconds"),
    "halves": ("labels alike between halves of the data",),
    "one-leaf": ("worst R-hat", "least ESS"),
    "other": ("latent size", "leaves", "lags", "tails", "figure", "with one leaf", "seconds"),
}


def fitted(trials, url=None, **options):
    if url is None:
        return trslds.fit(trials, progress=False, **options)
    client = Client(url)
    return client.submit(client.upload(trials), **options).wait(progress=False)


def clock(options):
    return time.monotonic() if "url" in options else time.process_time()


def forecast(name, trials, _):
    fitted, tested, steps, first = AHEAD[name]
    train, test = ([trials[trial][start:stop] for trial, start, stop in part] for part in (fitted, tested))

    def judge(fit):
        guesses, escaped = (predicted := fit.predict(test, steps)).y.values, predicted.escaped.mean().item()
        errors = [(y - guess[: len(y)], y - y.mean(0)) for y, guess in zip(test, guesses, strict=True)]
        missed, spread = np.sum([[np.sum(error[first:] ** 2) for error in pair] for pair in errors], 0)
        covers = f", covers {coverage(fit, test):.2f}" if test[0].shape[1] > 5 else ""
        return f"{1 - missed / spread:.3f}, escaped {escaped:.3f}{covers}"

    return train, {}, judge


def coverage(fit, test):
    """The share of hidden values, a random tenth of the test data, that lie within their 90% intervals."""
    rng, whole = np.random.default_rng(0), np.concatenate(test)
    hidden = rng.random(whole.shape) < 0.1
    found = fit.signal(np.split(np.where(hidden, np.nan, whole), np.cumsum([len(y) for y in test])[:-1]), draws=4)
    lower, upper = (unpadded(found[name].values, test) for name in ("value_lower", "value_upper"))
    return np.mean(((lower < whole) & (whole < upper))[hidden])


def unpadded(values, trials):
    return np.concatenate([padded[: len(y)] for padded, y in zip(values, trials, strict=True)])


def co_smoothing(name, trials, _):
    train, test = [y for index, y in enumerate(trials) if (index + 1) % 4], trials[3::4]
    firing = np.concatenate(train).any(0)
    hidden = firing & (np.arange(len(firing)) % 4 == 3)
    counts = np.concatenate(test)[:, hidden]

    def judge(fit):
        rates = unpadded(fit.signal([np.where(hidden, np.nan, y) for y in test]).y.values, test)[:, hidden]
        gain = poisson.logpmf(counts, rates).sum() - poisson.logpmf(counts, counts.mean(0)).sum()
        return f"{gain / counts.sum() / np.log(2):.3f}"

    return train, {}, judge


def pairing(ours, theirs):
    """The share of the steps in each pair of labels, and the best one-to-one matching. Negative labels are unknown."""
    known = (ours >= 0) & (theirs >= 0)
    table = np.histogram2d(ours[known], theirs[known], [np.arange(z.max() + 2) for z in (ours, theirs)])[0]
    return table / table.sum(), linear_sum_assignment(table, maximize=True)


def matched(ours, theirs):
    table, pairs = pairing(ours, theirs)
    return table[pairs].sum()


def labels(name, trials, z):
    options = {"leaves": int(z.max()) + 1, "tree": "auto"}
    return trials, options, lambda fit: f"{matched(fit.states().z.values, z):.3f}"


def sized(name, options):
    return dict(zip(("latent_dim", "leaves"), SIZES[name], strict=True)) | {"tree": "auto"} | options


def intervals_hold(first, second):
    """For the slowest eigenvalue of each pair of leaves with 3% of the steps, whether one holds the other's."""
    table, pairs = pairing(*(fit.states().z.values for fit in (first, second)))
    large = table[pairs] > 0.03
    both = [fit.dynamics().isel(eigenvalue=0, node=own[large]) for fit, own in zip((first, second), pairs, strict=True)]
    return np.ravel([
        (own[f"{name}_lower"].values <= other[name].values) & (other[name].values <= own[f"{name}_upper"].values)
        for own, other in (both, both[::-1])
        for name in ("decay_rate", "frequency")
    ])  # fmt: skip


def figures(values, digits=3):
    return ", ".join(f"{value:.{digits}f}" for value in values)


def alike(fits, chains=None):
    return matched(*(fit.states(chains=chains).z.values for fit in fits))


def repeat(name, trials, options, seeds):
    """Between each pair of fits that differ in their seed alone."""
    began = clock(options)
    fits = [fitted(trials, **sized(name, options), seed=seed) for seed in {*seeds, seeds[0] + 1}]
    checks, seconds, pairs = [fit.diagnostics() for fit in fits], clock(options) - began, [*combinations(fits, 2)]
    yield figures(alike(pair) for pair in pairs)
    yield figures(np.mean([alike(pair, [*range(count)]) for pair in pairs]) for count in (1, 3, 6))
    yield figures(check.repeatability.values[-1] for check in checks)
    yield f"{np.concatenate([intervals_hold(*pair) for pair in pairs]).mean():.2f}"
    yield figures((fit.dynamics().support.min().item() for fit in fits), 2)
    yield figures((check.rhat.max().item() for check in checks), 1)
    yield round(seconds / len(fits))


def halves(name, trials, options, seeds):
    """Two fits each see every other trial, or every other eighth of a single one, and then label all the data."""
    pieces = trials if len(trials) > 1 else np.array_split(trials[0], 8)
    pairs = ([fitted(pieces[at::2], **sized(name, options), seed=seed + at) for at in (0, 1)] for seed in seeds)
    yield figures(matched(*(fit.infer(pieces).z.values for fit in pair)) for pair in pairs)


def one_leaf(trials, options):
    """How well a fit with no labels to confuse has mixed."""
    checks = fitted(trials, **{"leaves": 1} | options).diagnostics()
    return f"{checks.rhat.max().item():.2f}", f"{checks.ess_bulk.min().item():.0f}"


def load(folder, name):
    with np.load(folder / f"{name}.npz") as data:
        trials = [y[:length].astype(float) for y, length in zip(data["y"], data["lengths"], strict=True)]
        return trials, data["z"].astype(int) if "z" in data else None


def compare(task, name, trials, z, given):
    train, options, judge = {"forecast": forecast, "co-smoothing": co_smoothing, "labels": labels}[task](
        name, trials, z
    )
    options = {"latent_dim": "auto", "leaves": "auto"} | options | given
    began = clock(given)
    spec = (fit := fitted(train, **options)).spec
    seconds, single = clock(given) - began, ""
    if task != "labels" and spec.leaves > 1:
        single = judge(fitted(train, **options | {"latent_dim": spec.latent_dim, "leaves": 1}))
    return spec.latent_dim, spec.leaves, spec.lags, spec.tails, judge(fit), single, round(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--tasks", nargs="+", default=list(SETS), choices=list(SETS))
    parser.add_argument("--sets", nargs="+")
    parser.add_argument("--options", type=json.loads, default={}, help="of `trslds.fit`, as JSON")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    arguments = parser.parse_args()
    for task in arguments.tasks:
        print_row(task, *COLUMNS.get(task, COLUMNS["other"]))
        for name in [name for name in SETS[task] if name in (arguments.sets or [name])]:
            (trials, z), given = load(arguments.folder, name), arguments.options
            if between := {"repeat": repeat, "halves": halves}.get(task):
                print_row(name, *between(name, trials, given, arguments.seeds))
                continue
            for own in (given | {"seed": seed} for seed in arguments.seeds):
                print_row(name, *one_leaf(trials, own) if task == "one-leaf" else compare(task, name, trials, z, own))


if __name__ == "__main__":
    main()
