"""Write the small stores that show, in every later release, that this format version still opens and resumes.

    python -m tests.store.make_fixture

Run it once for each new format version. The archive of a released version is never made again.
"""

import shutil
import tempfile
import threading
from pathlib import Path

import numpy as np

from tests.store.made_up import small_trials
from trslds.running import run_chain, store_for
from trslds.spec import Spec
from trslds.store import FORMAT_VERSIONS, save_trials

FIXTURES = Path(__file__).parent / "fixtures"


def run_until(store, index, iteration):
    stop = threading.Event()
    run_chain(store, index, stop=stop, report=lambda progress: progress.done >= iteration and stop.set())


def main():
    trials, version = small_trials(inputs=True), FORMAT_VERSIONS["posterior"]
    with tempfile.TemporaryDirectory() as folder:
        save_trials(f"{folder}/data.zarr", trials)
        store = store_for(
            f"{folder}/fit.zarr",
            trials,
            Spec(latent_dim=2, leaves=3, tree="auto", chains=2, warmup=9, draws=8, channel_lags=1, tails="student"),
        )
        run_until(store, 0, 14)
        run_until(store, 1, 4)  # still warming up
        expected = {name: store.read(name, [0]) for name in store.layout.variables} | store.summary(0)._asdict()
        np.savez(f"{folder}/expected.npz", y=trials.values, **expected)
        print(shutil.make_archive(str(FIXTURES / f"format-{version}"), "gztar", folder))


if __name__ == "__main__":
    main()
