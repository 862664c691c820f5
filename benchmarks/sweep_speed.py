"""CPU time of the paper's sweep on one core, block by block, beside jax-moseq's sweep and polyagamma's draws."""

import os
import subprocess
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from polyagamma import random_polyagamma
from sets import HELD_OUT, LATENT_DIMS, PEERS, load, parser_for, print_row
from threadpoolctl import threadpool_limits

from trslds.mcmc.sweep import moves_due
from trslds.numerics.polya_gamma import draw_polya_gamma
from trslds.numerics.streams import fill_normal, new_key
from trslds.running.chain import Chain
from trslds.search.rules import resolved
from trslds.spec import Spec
from trslds.trials import Trials

ROUNDS = 7
rng = np.random.default_rng(0)


def cpu_ms(work, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return 1e3 * float(np.median(times))


def in_turns(*timers):
    """The median of each timer. They take turns, so that a change in the machine's load touches all alike."""
    return np.median([[timer() for timer in timers] for _ in range(ROUNDS)], 0)


def warm_chain(y, latent):
    trials = Trials.of(y)
    chain = Chain(trials, resolved(Spec(latent_dim=latent, moves="paper", warmup=10**6), trials), 0)
    for _ in range(100):
        chain.step()
    return chain


@contextmanager
def jax_moseq(y, latent, python):
    """A timer of the peer's sweep, in ms."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "y.npy", y)
        command = [python, PEERS / "jax_moseq_sweep.py", path, str(latent)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

            def once():
                print(file=peer.stdin, flush=True)
                return 1e3 * float(peer.stdout.readline())

            once()
            yield lambda: np.median([once() for _ in range(5)])


def against_jax_moseq(chain, y, python):
    with jax_moseq(y, chain.problem.latent, python) as peer_ms:
        return in_turns(lambda: cpu_ms(chain.step, 15), peer_ms)


def polyagamma_ms(tilts):
    out = np.empty(len(tilts))
    return cpu_ms(lambda: random_polyagamma(1, tilts, out=out, method="alternate", random_state=rng), 1)


def own_draws_ms(tilts):
    shape, out = np.ones(len(tilts)), np.empty(len(tilts))
    return cpu_ms(lambda: draw_polya_gamma(new_key(rng), shape, tilts, out))


def tilts_of(chain):
    """The tilts of one sweep's Pólya-gamma draws: the gates', and the emissions'."""
    problem, state = chain.problem, chain.state
    regressors = np.vstack([state.x, problem.known])
    of_gates = (state.gates @ regressors[:, :-1])[problem.turns[state.z[1:]].T != 0]
    return of_gates, (state.loadings @ regressors).ravel() if problem.spec.family == "bernoulli" else np.empty(0)


def random_numbers_ms(chain):
    """One sweep's Pólya-gamma and normal draws, and nothing else."""
    normals = np.empty(chain.state.x.size)
    return own_draws_ms(np.concatenate(tilts_of(chain))) + cpu_ms(lambda: fill_normal(new_key(rng), 0, normals))


def blocks_ms(chain):
    problem, state, times = chain.problem, chain.state, {}
    for block in moves_due(chain.plan, 0):
        run = partial(block, rng, problem, state, chain.tuning)
        times[block.__name__.removeprefix("draw_")], state = cpu_ms(run), run()[0]
    return times | {"random numbers alone": random_numbers_ms(chain)}


def compare(name, y, python):
    chain = warm_chain(y, LATENT_DIMS[name])
    if name == "spikes":
        tilts = tilts_of(chain)[1]
        ours, theirs = in_turns(lambda: cpu_ms(chain.step), lambda: polyagamma_ms(tilts))
    else:
        ours, theirs = against_jax_moseq(chain, y, python) if python else (cpu_ms(chain.step, 50), np.nan)
    blocks = ", ".join(f"{block} {ms:.2f}" for block, ms in blocks_ms(chain).items())
    joined = cpu_ms(warm_chain(y.reshape(-1, y.shape[-1]), LATENT_DIMS[name]).step, 30)
    print_row(name, f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.1f}", f"{joined:.2f}", blocks)


def compare_draws(label, tilts):
    ours, theirs = in_turns(lambda: own_draws_ms(tilts), lambda: polyagamma_ms(tilts)) * 1e6 / len(tilts)
    print_row(f"PG(1, {label}), ns a draw", f"{ours:.1f}", f"{theirs:.0f}", f"{theirs / ours:.1f}")


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--peer", help="the Python of an environment made from peers/jax-moseq.txt")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print_row("set", "our ms", "peer's ms", "ratio", "as one long trial", "ms by block")
    with threadpool_limits(1):
        for name in arguments.sets:
            compare(name, load(arguments.data, name)["y"][:, :-HELD_OUT].astype(float), arguments.peer)
        compare_draws("c near -2", rng.normal(-2, 0.5, 200_000))
        compare_draws("|c| of 100 to 900", rng.uniform(100, 900, 200_000) * rng.choice([-1, 1], 200_000))


if __name__ == "__main__":
    main()
