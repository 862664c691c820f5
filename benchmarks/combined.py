"""One tree for several recordings: whether their frames align, and what the fit costs.

The tasks `reach` and `worms` need --data DIR, with reach.npz and kato_three_worms.npz.
"""

import argparse
import json
import time
import tracemalloc
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from sets import print_row, started_at, traced

import trslds
from trslds.running.chain import Chain
from trslds.search.rules import resolved
from trslds.spec import Spec
from trslds.systems import simulate


def seen_apart(system, count, trials, steps, channels=10):
    """Each recording has trials of its own, seen through unrelated channels."""
    rng, truths = np.random.default_rng(0), [simulate(system, at, trials=trials, steps=steps).x for at in range(count)]
    signals = [x / truths[0].std((0, 1)) @ rng.normal(size=(2, channels)) for x in truths]
    return truths, [rng.normal(signal + rng.normal(size=channels), 0.2) for signal in signals]


def with_ones(x):
    return np.column_stack([x, np.ones(len(x))])


def pinned(fit):
    found = fit.alignment()
    return f"{found.pinned.sum().item()} of {found.pinned.size}, least margin {found.margin.min().item():.1f}"


def simulated(arguments, options):
    print_row("system", "recordings", "least R² of the others", "pinned", "CPU s")
    for system in ("fhn", "tree_nascar"):
        for count in (2, 5):
            truths, ys = seen_apart(system, count, arguments.trials, arguments.steps)
            began = time.process_time()
            fit = trslds.fit(trslds.combine(ys, "separate"), **{"latent_dim": 2, "leaves": 4} | options)
            seconds, paths = (
                time.process_time() - began,
                np.split(with_ones(fit.states().x.values.reshape(-1, 2)), count),
            )
            truths = [x.reshape(-1, 2) for x in truths]
            weights = np.linalg.lstsq(paths[0], truths[0])[0]
            r2 = [
                1 - np.mean((x @ weights - true) ** 2) / true.var(0).mean()
                for x, true in zip(paths, truths, strict=True)
            ]
            print_row(system, count, f"{min(r2[1:]):.3f}", pinned(fit), round(seconds))


def reach(arguments, options):
    """The decoder is a least-squares discriminant of a trial's mean state."""
    with np.load(arguments.data / "reach.npz") as data:
        trials = [y[:length].astype(float) for y, length in zip(data["y"], data["lengths"], strict=True)]
        direction, shortest = data["condition"], data["lengths"].min()
    directions = [direction[half::2] for half in range(2)]
    halves = [
        trslds.Trials.of([y[:, half::2] for y in trials[half::2]], annotations={"direction": directions[half]})
        for half in range(2)
    ]
    options, signs = (
        {"latent_dim": 4, "leaves": 2} | options,
        [np.where(own == direction[0], 1, -1) for own in directions],
    )

    def decoded(paths):
        means = [with_ones(np.nanmean(x, 1)) for x in paths]
        guesses = [means[1 - half] @ np.linalg.lstsq(means[half], signs[half])[0] for half in range(2)]
        return [f"{np.mean(np.sign(guess) == signs[1 - half]):.2f}" for half, guess in enumerate(guesses)]

    print_row("method", "first half to second", "second to first", "pinned")
    for align_by in (None, "direction"):
        fit = trslds.fit(trslds.combine(halves, "separate", align_by=align_by), **options)
        paths = [fit.recording(half).states().x.values for half in range(2)]
        print_row(f"one fit, aligned by {align_by or 'dynamics'}", *decoded(paths), pinned(fit))
    paths = [trslds.fit(half, **options).states().x.values for half in halves]
    # Trials have no partners, so CCA pairs the mean paths of each direction. It too sees both halves' labels.
    means = [
        np.concatenate([x[own == sign, :shortest].mean(0) for sign in (1, -1)])
        for x, own in zip(paths, signs, strict=True)
    ]
    bases, roots = zip(*(np.linalg.qr(mean - mean.mean(0)) for mean in means), strict=True)
    left, _, right = np.linalg.svd(bases[0].T @ bases[1])
    maps = [np.linalg.solve(root, turn) for root, turn in zip(roots, (left, right.T), strict=True)]
    canonical = [(x - mean.mean(0)) @ weights for x, mean, weights in zip(paths, means, maps, strict=True)]
    print_row("separate fits, aligned by CCA", *decoded(canonical), "")


def worms(arguments, options):
    """Leaves are matched one to one with the authors' labels."""
    with np.load(arguments.data / "kato_three_worms.npz") as data:
        names, labels = (
            data["channel_names"],
            [z[:length] for z, length in zip(data["z"], data["lengths"], strict=True)],
        )
        ys = [y[:length].astype(float) for y, length in zip(data["y"], data["lengths"], strict=True)]
    has, count = [np.isfinite(y).any(0) for y in ys], 1 + max(int(z.max()) for z in labels)
    each = [trslds.Trials.of(y[:, own], channel_names=names[own]) for y, own in zip(ys, has, strict=True)]
    options = {"latent_dim": 3, "leaves": count} | options

    def table(fit, z):
        edges = [np.arange(fit.spec.leaves + 1), np.arange(count + 1)]
        return np.histogram2d(fit.states().z.values[0][z >= 0], z[z >= 0], edges)[0]

    def agreement(own, matched_on):
        return f"{own[linear_sum_assignment(matched_on, maximize=True)].sum() / own.sum():.2f}"

    fit = trslds.fit(trslds.combine(each), **options)
    tables = [table(fit.recording(worm), z) for worm, z in enumerate(labels)]
    print_row("worm", "one tree, one matching for all", "one tree, its own matching", "fitted alone")
    for worm, (own, z) in enumerate(zip(tables, labels, strict=True)):
        alone = table(trslds.fit(each[worm], **options), z)
        print_row(worm, agreement(own, sum(tables)), agreement(own, own), agreement(alone, alone))


def growth(arguments, _):
    """One chain from given leaves, with 40 channels a recording. Memory is the peak of what is allocated."""
    spec = Spec(latent_dim=2, leaves=2, warmup=0, channel_lags=0, tails="gaussian")
    print_row("recordings", "held as", "values, thousands", "ms an iteration", "MB")
    # So that loading the kernels is not counted.
    Chain(small := trslds.combine(seen_apart("fhn", 2, 2, 50)[1], "separate"), resolved(spec, small), 0).step()
    for count, padded in ((2, False), (5, False), (20, False), (20, True)):
        trials = trslds.combine(seen_apart("fhn", count, arguments.trials, arguments.steps, 40)[1], "separate")
        leaves = np.arange(trials.n_steps) // 20 % 2
        tracemalloc.start()
        held = replace(trials, values=np.asarray(trials.values)) if padded else trials
        (chain := started_at(Chain(held, resolved(spec, trials), 0), leaves)).step()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        began = time.process_time()
        for _ in range(10):
            chain.step()
        figures = trials.seen().sum() // 1000, round((time.process_time() - began) * 100), round(peak / 1e6)
        print_row(count, "one padded table" if padded else "combined", *figures)


def answers(arguments, _):
    """A brief fit's queries, with 40 channels a recording. The times include the cost of tracing the memory."""
    options = {"latent_dim": 2, "leaves": 1, "chains": 1, "warmup": 2, "draws": 8, "moves": "paper", "progress": False}
    asked = {
        "loadings": lambda fit: fit.loadings(),
        "score": lambda fit: fit.score(fit.trials, filters=2, horizon=3),
        "forecast": lambda fit: fit.forecast(2, paths=250),
        "signal": lambda fit: fit.signal(draws=1, sweeps=4),
        "one recording's signal": lambda fit: fit.recording(0).signal(draws=1, sweeps=4),
    }
    print_row("recordings", "query", "CPU s", "MB", "MB in the answer")
    # The first loads the kernels, and is not shown.
    for count in (2, 5, 20):
        trials = trslds.combine(seen_apart("fhn", count, arguments.trials, arguments.steps, 40)[1], "separate")
        fit = trslds.fit(trials, channel_lags=1, tails="gaussian", threads=1, **options)
        for name, ask in asked.items():
            answer, seconds, peak = traced(ask, fit)
            figures = seconds, peak, answer.nbytes / 1e6
            if count > 2:
                print_row(count, name, *(f"{figure:.1f}" for figure in figures))


def main():
    tasks = {task.__name__: task for task in (simulated, reach, worms, growth, answers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="+", choices=list(tasks))
    parser.add_argument("--data", type=Path, metavar="DIR")
    parser.add_argument("--trials", type=int, default=20, help="of each simulated recording")
    parser.add_argument("--steps", type=int, default=400, help="of each simulated trial")
    parser.add_argument("--options", type=json.loads, default={}, help="of `trslds.fit`, as JSON")
    arguments = parser.parse_args()
    if arguments.data is None and {"reach", "worms"} & set(arguments.tasks):
        parser.error("reach and worms need --data")
    warnings.filterwarnings("ignore", "The data do not pin")
    for name in arguments.tasks:
        tasks[name](arguments, {"progress": False} | arguments.options)


if __name__ == "__main__":
    main()
