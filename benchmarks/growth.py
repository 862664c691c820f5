"""How time and memory grow with steps, channels and leaves; three very large fits; and the time to start.

Each case runs in a process of its own, through `trslds.fit` with one chain and a store on disk.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
from sets import print_row

# trials, steps a trial, channels, latent size, leaves, family
CASES = {
    "usual": (50, 200, 10, 3, 4, "gaussian"),
    "steps x 10": (500, 200, 10, 3, 4, "gaussian"),
    "channels x 10": (50, 200, 100, 3, 4, "gaussian"),
    "leaves x 10": (50, 200, 10, 3, 40, "gaussian"),
    "awkward": (1, 38_000, 6, 3, 4, "gaussian"),
    "million steps": (1, 1_000_000, 100, 10, 4, "gaussian"),
    "hour of spikes": (1, 180_000, 200, 3, 4, "negative_binomial"),
    "hour of spikes, large": (1, 180_000, 200, 16, 8, "negative_binomial"),
}

START = """
import time; began = time.perf_counter()
import os, trslds
from trslds.search import pilot
from trslds.systems import simulate
first = pilot.sweep
def after_first_sweep(*arguments):
    first(*arguments); print(f"{time.perf_counter() - began:.2f}", flush=True); os._exit(0)
pilot.sweep = after_first_sweep
trslds.fit(simulate("lorenz").y, progress=False, threads=1)
"""


def recording(trials, steps, channels, latent, family):
    """Oscillations of drifting phase, made in pieces so that the data are the only large array."""
    rng = np.random.default_rng(0)
    phase = np.cumsum(rng.normal(np.linspace(0.05, 0.3, latent), 0.05, (trials * steps, latent)), 0)
    weights, y = rng.normal(0, latent**-0.5, (latent, channels)), np.empty((trials * steps, channels))
    for at in range(0, len(y), 10_000):
        signal = np.sin(phase[at : at + 10_000]) @ weights
        y[at : at + 10_000] = rng.normal(signal, 0.3) if family == "gaussian" else rng.poisson(np.exp(signal - 2))
    return y.reshape(trials, steps, channels)


def run_case(name):
    import trslds
    from trslds.running.chain import Chain

    trials, steps, channels, latent, leaves, family = CASES[name]
    y, times, step = recording(trials, steps, channels, latent, family), [], Chain.step

    def timed(chain):
        began = time.thread_time()
        draw = step(chain)
        times.append(time.thread_time() - began)
        return draw

    Chain.step, draws = timed, 30
    with tempfile.TemporaryDirectory() as folder:
        options = {"chains": 1, "warmup": 15, "draws": draws, "progress": False, "threads": 1}
        if name == "awkward":  # with gaps, lags and tails
            y[0, np.arange(steps) % 600 < 20, ::2] = np.nan
            options |= {"channel_lags": 2, "tails": "student"}
        trslds.fit(y, latent_dim=latent, leaves=leaves, emission=family, store=f"{folder}/fit.zarr", **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print_row(
        name,
        f"{trials * steps:,} × {channels}",
        latent,
        leaves,
        f"{1e3 * np.mean(times[-draws:]):,.1f}",
        f"{peak:,.0f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", default=list(CASES), choices=list(CASES))
    parser.add_argument("--here", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        run_case(arguments.here)
        return
    print_row("case", "steps × channels", "latent", "leaves", "CPU ms a draw", "peak MB")
    for name in arguments.cases:
        subprocess.run([sys.executable, __file__, "--here", name], check=True)
    starts = [float(subprocess.check_output([sys.executable, "-c", START])) for _ in range(3)]
    print(f"import to the end of the first sweep: {np.median(starts):.2f} s")
    began = time.perf_counter()
    subprocess.check_output([sys.executable, "-m", "trslds_service", "--help"])
    print(f"trslds --help: {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    main()
