"""Default fits of real recordings, with the latent size and the tree left to "auto", beside fits with one leaf.

DIR holds NAME.npz with `y` and `lengths`, and `z` where people labelled the steps. docs/performance.md credits them.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import poisson
from sets import print_row

import trslds

# The stretches to fit and to test, as (trial, start, stop); the steps ahead; the first step that is scored.
AHEAD = {
    "mocap6": ([(trial, 0, None) for trial in (0, 1, 3, 4)], [(2, 0, None), (5, 0, None)], 5, 5),
    "kato_worm1": ([(0, 0, 1200), (0, 1800, None)], [(0, 1200, 1800)], 5, 5),
    "apnea": ([(0, 0, None)], [(1, 0, None)], 1, 200),
    "ecg": ([(0, 0, None)], [(1, 0, None)], 20, 20),
}
SETS = {"forecast": list(AHEAD), "co-smoothing": ["reach", "linear_track"], "labels": ["bees", "mocap6", "kato_worm1"]}
SETS["repeat"] = [*SETS["labels"], "reach"]
SETS["one-leaf"] = ["bees", "mocap6", "kato_worm1", "reach", "linear_track", "apnea", "ecg"]
COLUMNS = {
    "repeat": ("labels alike", "latent sizes", "leaves settled", "nearest rival", "worst R-hat", "least ESS"),
    "one-leaf": ("worst R-hat", "least ESS"),
    "other": ("latent size", "leaves", "lags", "tails", "figure", "with one leaf", "CPU s of the fit"),
}


def forecast(name, trials, _):
    fitted, tested, steps, first = AHEAD[name]
    train, test = ([trials[trial][start:stop] for trial, start, stop in part] for part in (fitted, tested))

    def judge(fit):
        guesses = fit.predict(test, steps).y.values
        errors = [(y - guess[: len(y)], y - y.mean(0)) for y, guess in zip(test, guesses, strict=True)]
        missed, spread = np.sum([[np.sum(error[first:] ** 2) for error in pair] for pair in errors], 0)
        return f"{1 - missed / spread:.3f}" + (f", covers {coverage(fit, test):.2f}" if test[0].shape[1] > 5 else "")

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


def matched(ours, theirs):
    """The share of steps labelled alike, under the best one-to-one matching. Negative labels are unknown."""
    known = (ours >= 0) & (theirs >= 0)
    table = np.histogram2d(ours[known], theirs[known], [np.arange(z.max() + 2) for z in (ours, theirs)])[0]
    return table[linear_sum_assignment(table, maximize=True)].sum() / table.sum()


def labels(name, trials, z):
    options = {"leaves": int(z.max()) + 1, "tree": "auto"}
    return trials, options, lambda fit: f"{matched(fit.states().z.values, z):.3f}"


def repeat(trials, options):
    """Two fits with four leaves that differ in their seed alone."""
    options = {"latent_dim": "auto", "leaves": 4, "tree": "auto", "progress": False} | options
    fits = [trslds.fit(trials, **options | {"seed": options.get("seed", 0) + run}) for run in (0, 1)]
    checks = [fit.diagnostics() for fit in fits]
    yield f"{matched(*(fit.states().z.values for fit in fits)):.2f}"
    yield ", ".join(str(fit.spec.latent_dim) for fit in fits)
    yield ", ".join(str(check.settled.values[-1]) for check in checks)
    yield ", ".join(map(nearest_rival, checks))
    yield ", ".join(f"{check.rhat.max().item():.1f}" for check in checks)
    yield ", ".join(f"{check.ess_bulk.min().item():.0f}" for check in checks)


def one_leaf(trials, options):
    """How well a fit with no labels to confuse has mixed."""
    checks = trslds.fit(trials, **{"leaves": 1, "progress": False} | options).diagnostics()
    return f"{checks.rhat.max().item():.2f}", f"{checks.ess_bulk.min().item():.0f}"


def nearest_rival(check):
    """After the best, the likeliest search that labels a tenth of the steps otherwise: nats behind (share alike)."""
    scores, alike = check.search_score.values, check.search_agreement.values[:, -1]
    rivals = [at for at in np.argsort(-scores)[1:] if alike[at] < 0.9]
    return f"{scores.max() - scores[rivals[0]]:.0f} ({alike[rivals[0]]:.2f})" if rivals else "none"


def load(folder, name):
    with np.load(folder / f"{name}.npz") as data:
        trials = [y[:length].astype(float) for y, length in zip(data["y"], data["lengths"], strict=True)]
        return trials, data["z"].astype(int) if "z" in data else None


def compare(task, name, trials, z, given):
    train, options, judge = {"forecast": forecast, "co-smoothing": co_smoothing, "labels": labels}[task](
        name, trials, z
    )
    options = {"latent_dim": "auto", "leaves": "auto", "progress": False} | options | given
    began = time.process_time()
    spec = (fit := trslds.fit(train, **options)).spec
    seconds, single = time.process_time() - began, ""
    if task != "labels" and spec.leaves > 1:
        single = judge(trslds.fit(train, **options | {"latent_dim": spec.latent_dim, "leaves": 1}))
    return spec.latent_dim, spec.leaves, spec.lags, spec.tails, judge(fit), single, round(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--tasks", nargs="+", default=list(SETS), choices=list(SETS))
    parser.add_argument("--sets", nargs="+")
    parser.add_argument("--options", type=json.loads, default={}, help="of `trslds.fit`, as JSON")
    arguments = parser.parse_args()
    for task in arguments.tasks:
        print_row(task, *COLUMNS.get(task, COLUMNS["other"]))
        for name in [name for name in SETS[task] if name in (arguments.sets or [name])]:
            (trials, z), given = load(arguments.folder, name), arguments.options
            check = {"repeat": repeat, "one-leaf": one_leaf}.get(task)
            print_row(name, *check(trials, given) if check else compare(task, name, trials, z, given))


if __name__ == "__main__":
    main()
