"""Check the queries on default fits: labels, interval coverage, runaway forecasts and latency.

    python benchmarks/posterior_checks.py --tree-nascar FILE.npz --mocap FILE.npz [--keep DIR]

Each file holds `y` (trial, time, channel), padded with NaN. Without --tree-nascar, the project's own simulator
makes the data. With --keep, fits are stored there and reused. The exit status is 1 if a check fails.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import trslds
from trslds import systems

HELD_OUT = 30


def split(y):
    """Each trial but its last steps, and those (trial, step, channel)."""
    whole = trslds.Trials.of(y)
    trials = np.split(whole.values, whole.offsets[1:-1])
    return [trial[:-HELD_OUT] for trial in trials], np.array([trial[-HELD_OUT:] for trial in trials])


def r2(past, future, forecast):
    """By horizon, against each trial's own mean."""
    centre = np.array([np.concatenate(both).mean(0) for both in zip(past, future, strict=True)])[:, None]
    return 1 - ((future - forecast) ** 2).sum((0, 2)) / ((future - centre) ** 2).sum((0, 2))


def report(name, figure, passed=None):
    print(f"{name:<46} {figure}  {'' if passed is None else 'ok' if passed else 'FAILED'}", flush=True)
    return passed is None or bool(passed)


def report_forecast(fit, past, future):
    """Prints R², and gives the share of the future that the interval covers."""
    forecast = fit.forecast(HELD_OUT)
    for name in ("y", "y_median"):
        report(f"R² of {name} at 1, 10 and 30 steps", r2(past, future, forecast[name].values)[[0, 9, -1]].round(4))
    report("warning", forecast["warning"].item() or "none")
    report("verdict", fit.diagnostics()["verdict"].item())
    return ((forecast["y_lower"].values <= future) & (future <= forecast["y_upper"].values)).mean()


def milliseconds(query, *arguments):
    start = time.perf_counter()
    query(*arguments)
    return 1e3 * (time.perf_counter() - start)


def report_latency(location):
    fit, passed = trslds.open(location), True
    report("first query after opening, ms", f"{milliseconds(fit.states):.0f}")
    for query in (fit.states, fit.tree, fit.dynamics, fit.vector_field, fit.diagnostics, fit.forecast):
        first, later = milliseconds(query), np.percentile([milliseconds(query) for _ in range(100)], 95)
        passed &= report(f"{query.__name__}, ms: first, then 95th percentile", f"{first:.0f}, {later:.1f}", later < 100)
    fresh = np.percentile([milliseconds(lambda at: fit.states(start=at), at) for at in range(1, 41)], 95)
    return passed & report("states, a new slice each time, ms: 95th", f"{fresh:.1f}", fresh < 100)


def check_tree_nascar(y, location):
    past, future = split(y)
    fit = trslds.fit(past, latent_dim=2, leaves=4, store=location, progress=False)
    covered = report_forecast(fit, past, future)
    agreement = (fit.infer(past)["z"] == fit.states()["z"]).mean().item()
    return all(
        [
            report("90% intervals cover", f"{covered:.3f}", 0.85 <= covered <= 0.95),
            report("infer agrees with the stored labels", f"{agreement:.4f}", agreement >= 0.98),
            report_latency(location),
        ]
    )


def check_mocap(y, location):
    past, future = split(y)
    fit = trslds.fit(past, store=location, progress=False)
    report("90% intervals cover", f"{report_forecast(fit, past, future):.3f}")
    mean, median = (r2(past, future, fit.forecast(HELD_OUT)[name].values) for name in ("y", "y_median"))
    return report(
        "most R² that the mean loses to the median", f"{(median - mean).max():.3f}", (median - mean).max() < 0.1
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for flag in ("--tree-nascar", "--mocap", "--keep"):
        parser.add_argument(flag, type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        home = arguments.keep or Path(scratch)
        print("tree_nascar")
        y = np.load(arguments.tree_nascar)["y"] if arguments.tree_nascar else systems.simulate("tree_nascar").y
        passed = check_tree_nascar(y, home / "tree_nascar")
        if arguments.mocap:
            print("\nmotion capture")
            passed &= check_mocap(np.load(arguments.mocap)["y"], home / "mocap")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
