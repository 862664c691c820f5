"""CPU time of a kept draw at the sizes that labs use, storage included, beside jax-moseq's sweep on the same core.

The recording has 8 trials of 1,200 steps and 64 channels, and every model has 4 leaves. A fit is extended by a default
chain's draws, in turns with the peer, so each time includes taking the chain up from its store. ESS is over the
quantities of `diagnostics()`. A last table gives the distance to the machine's limits.
"""

import argparse
import os
import tempfile
import time
from contextlib import ExitStack

import numpy as np
from growth import recording
from sets import print_row, started_at
from sweep_speed import cpu_ms, in_turns, jax_moseq, random_numbers_ms
from threadpoolctl import threadpool_limits

import trslds
from trslds.inference.kalman.batched import Batch, filter_batched
from trslds.inference.kalman.filter import filter_forward, spaces
from trslds.inference.kalman.links import links_of
from trslds.mcmc.gibbs.hyperplanes import draw_hyperplanes
from trslds.running import run_chain
from trslds.running.chain import Chain
from trslds.search.rules import resolved
from trslds.spec import Spec

PLAIN = {"channel_lags": 0, "tails": "gaussian", "sticky": False}
MODELS = {
    "paper": PLAIN | {"moves": "paper"},
    "all": PLAIN,
    "defaults": {},
    "2 lags": PLAIN | {"channel_lags": 2},
    "tails": PLAIN | {"tails": "student"},
    "sticky": PLAIN | {"sticky": True},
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
        fit = trslds.fit(y, latent_dim=latent, leaves=4, store=f"{folder}/fit.zarr", **length, **MODELS[model])
        ours, theirs = np.median([(ms_a_draw(fit.store, draws // TURNS), peer_ms()) for _ in range(TURNS)], 0)
        rates = trslds.open(f"{folder}/fit.zarr").diagnostics().ess_bulk.values / (ours * draws / 1e3)
    ess = f"{np.nanmedian(rates):.2f}", f"{np.nanmin(rates):.2f}"
    if not MODELS[model]:
        model += f" ({fit.spec.lags} lags, {fit.spec.tails} tails{', sticky' * fit.spec.sticky})"
    print_row(latent, model, f"{ours:.1f}", f"{theirs:.0f}", f"{theirs / ours:.1f}", *ess)


def limits(y, latent):
    """The filter against the core's rate in a large matrix product, and a sweep against its random numbers."""
    trials, square = trslds.Trials.of(y), np.ones((600, 600))
    spec = resolved(Spec(latent_dim=latent, moves="paper"), trials)
    chain = started_at(Chain(trials, spec, 0), np.arange(trials.n_steps) // 50 % spec.leaves)
    for _ in range(30):
        chain.step()
    problem, state = chain.problem, draw_hyperplanes(np.random.default_rng(0), chain.problem, chain.state, None)[0]
    links, evidence = links_of(problem, state), problem.emission.evidence(state)

    def filter_all():
        for batch in problem.batches:
            filter_batched(problem.size, links, evidence, Batch.of(links, evidence, batch))
        for offsets in [] if problem.batches else problem.trial_pieces:
            filter_forward(problem.size, links, evidence, offsets, *spaces(problem, offsets))

    filtering, product, sweep, drawing = in_turns(
        lambda: cpu_ms(filter_all),
        lambda: cpu_ms(lambda: square @ square),
        lambda: cpu_ms(chain.step),
        lambda: random_numbers_ms(chain),
    )
    # A step eliminates one state of two. Each pivot multiplies and adds over a triangle, with h beside it.
    operations = trials.n_steps * sum(side * (side + 3) for side in range(latent, 2 * latent))
    rate, peak = operations / filtering / 1e6, 2 * len(square) ** 3 / product / 1e6
    print_row(latent, *(f"{figure:.1f}" for figure in (filtering, rate, peak, sweep, drawing)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", help="the Python of an environment made from peers/jax-moseq.txt")
    parser.add_argument("--latent-dims", nargs="+", type=int, default=[3, 10, 24])
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    parser.add_argument("--warmup", type=int, default=100)
    parser.add_argument("--draws", type=int, default=TURNS * Spec().draws)
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    y = recording(8, 1200, 64, 24, "gaussian")
    print_row("latent", "model", "our ms", "peer's ms", "ratio", "median ESS a second", "least")
    for latent in arguments.latent_dims:
        with ExitStack() as stack:
            peer_ms = stack.enter_context(jax_moseq(y, latent, arguments.peer)) if arguments.peer else lambda: np.nan
            for model in arguments.models:
                measure(y, latent, model, peer_ms, arguments.warmup, arguments.draws)
    print_row("latent", "filter's ms", "its GFLOP/s", "the core's", "sweep's ms", "its random numbers'")
    with threadpool_limits(1):
        for latent in arguments.latent_dims:
            limits(y, latent)


if __name__ == "__main__":
    main()
