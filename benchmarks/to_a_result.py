"""The time from a recording to a fit with its verdict, on all cores, and to the first answer that pools two chains.

DIR is as for recordings.py. Run it on an idle machine.
"""

import argparse
import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
from recordings import load
from sets import print_row

import trslds
from trslds.store import FitStore


def measure(trials, store, options):
    began, began_cpu, first = time.monotonic(), time.process_time(), None
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(trslds.fit, trials, store=store, progress=False, **options)
        while wait([running], 0.2).not_done and first is None:
            if Path(store, "chains/1/marker.json").exists() and np.count_nonzero(FitStore.open(store).counts()) > 1:
                trslds.open(store).states()
                first = time.monotonic() - began
        running.result().diagnostics()
    seconds = time.monotonic() - began
    return f"{time.process_time() - began_cpu:.0f}", f"{seconds:.0f}", f"{(first or seconds) / seconds:.0%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--sets", nargs="+", default=["kato_worm1", "reach", "mouse_sleep", "linear_track"])
    parser.add_argument("--options", type=json.loads, default={}, help="of `trslds.fit`, as JSON")
    arguments = parser.parse_args()
    print_row("recording", "CPU s", "wall s", "first answer after")
    for name in arguments.sets:
        trials = load(arguments.folder, name)[0]
        trslds.fit(trials, chains=1, warmup=3, draws=1, progress=False).diagnostics()  # loads the kernels
        with tempfile.TemporaryDirectory() as folder:
            print_row(name, *measure(trials, f"{folder}/fit.zarr", arguments.options))


if __name__ == "__main__":
    main()
