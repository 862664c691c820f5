"""CPU time of a kept draw at the sizes that labs use, storage included, beside jax-moseq's sweep on the same core.

The recording has 8 trials of 1,200 steps and 64 channels, and every model has 4 leaves. A fit is extended in turns
with the peer, so each time includes taking the chain up from its store. ESS is over the quantities of `diagnostics()`.
"""

import argparse
import os
import tempfile
import time
from contextlib import ExitStack

import numpy as np
from growth import recording
from sets import print_row
from sweep_speed import jax_moseq

import trslds
from trslds.running import run_chain

PLAIN = {"channel_lags": 0, "tails": "gaussian", "sticky": False}
MODELS = {
    "paper": {"moves": "paper"},
    "all": {},
    "2 lags": {"channel_lags": 2},
    "tails": {"tails": "student"},
    "sticky": {"sticky": True},
}
TURNS = 3


def ms_a_draw(store, draws):
    store.extend(store.wanted + draws)
    began = time.process_time()
    run_chain(store, 0)
    return 1e3 * (time.process_time() - began) / draws


def measure(y, latent, model, peer_ms, warmup, draws):
    with tempfile.TemporaryDirectory() as folder:
        length = {"chains": 1, "warmup": warmup, "draws": 1, "threads": 1, "progress": False}
        fit = trslds.fit(y, latent_dim=latent, leaves=4, store=f"{folder}/fit.zarr", **length, **PLAIN | MODELS[model])
        ours, theirs = np.median([(ms_a_draw(fit.store, draws // TURNS), peer_ms()) for _ in range(TURNS)], 0)
        rates = trslds.open(f"{folder}/fit.zarr").diagnostics().ess_bulk.values / (ours * draws / 1e3)
    ess = f"{np.nanmedian(rates):.2f}", f"{np.nanmin(rates):.2f}"
    print_row(latent, model, f"{ours:.1f}", f"{theirs:.0f}", f"{theirs / ours:.1f}", *ess)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", help="the Python of an environment made from peer-requirements.txt")
    parser.add_argument("--latent-dims", nargs="+", type=int, default=[3, 10, 24])
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    parser.add_argument("--warmup", type=int, default=100)
    parser.add_argument("--draws", type=int, default=300)
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    y = recording(8, 1200, 64, 24, "gaussian")
    print_row("latent", "model", "our ms", "peer's ms", "ratio", "median ESS a second", "least")
    for latent in arguments.latent_dims:
        with ExitStack() as stack:
            peer_ms = stack.enter_context(jax_moseq(y, latent, arguments.peer)) if arguments.peer else lambda: np.nan
            for model in arguments.models:
                measure(y, latent, model, peer_ms, arguments.warmup, arguments.draws)


if __name__ == "__main__":
    main()
