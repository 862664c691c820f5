"""Simulation-based calibration (Talts et al., 2018): the truth's rank among posterior draws must be uniform.

Each replicate draws parameters and data from the prior, then runs a chain from an independent prior draw, with the
usual warm-up. The model is simulated by the tests' own code, so run this as `python -m benchmarks.calibration`.
"""

import argparse

import numpy as np
from scipy import stats

from tests.sampler.generative import draw_prior, observe, small_problem
from tests.sampler.geweke import statistics
from trslds.mcmc.adaptation import Adaptation
from trslds.mcmc.move import Tuning
from trslds.mcmc.sweep import moves_due, sweep
from trslds.plan import plan_of

WARMUP, KEPT, THIN = 60, 9, 8
CASES = {
    "gaussian, 4 leaves": {"leaves": 4},
    "full covariance, slds": {"emission": "gaussian_full", "model": "slds"},
    "bernoulli, sticky": {"emission": "bernoulli", "sticky": True},
    "binomial, rslds": {"emission": "binomial", "binomial_n": 5, "model": "rslds"},
    "negative binomial, 2 leaves": {"emission": "negative_binomial", "leaves": 2},
}


def ranks(rng, problem):
    truth = draw_prior(rng, problem)
    y = observe(rng, problem, truth)
    state, tuning, kept = draw_prior(rng, problem), Tuning.untuned(problem), []
    for iteration in range(WARMUP + KEPT * THIN):
        moves = moves_due(plan_of(problem.spec, problem.trials.n_inputs, False), iteration + 1)
        state, tuning, _ = sweep(rng, problem, state, tuning, moves, Adaptation.at(iteration + 1, WARMUP))
        if iteration >= WARMUP and (iteration - WARMUP) % THIN == THIN - 1:
            kept.append(list(statistics(problem, state, y).values()))
    true, kept = np.array(list(statistics(problem, truth, y).values())), np.array(kept)
    return (kept < true).sum(0) + rng.integers((kept == true).sum(0) + 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    replicates, rng = parser.parse_args().replicates, np.random.default_rng(0)
    print("| case | statistics | least p | least p × statistics |")
    for name, options in CASES.items():
        problem = small_problem(lengths=(8, 1, 6, 8), priors={"dynamics_scale": 0.05}, **options)
        table = np.array([ranks(rng, problem) for _ in range(replicates)])
        p = [stats.chisquare(np.bincount(column, minlength=KEPT + 1)).pvalue for column in table.T]
        print(f"| {name} | {len(p)} | {min(p):.4f} | {min(p) * len(p):.2f} |", flush=True)


if __name__ == "__main__":
    main()
