"""Fit ssm's rSLDS until its co-smoothing stops rising. It runs in an environment of its own, for against_ssm.py.

The arguments are an .npz file with `y` and `lengths`, the latent size and the leaves. The protocol is that of
recordings.py. Each line has a score, and the CPU seconds and iterations up to it, scoring aside.
"""

import sys
import time

import autograd.scipy.special
import numpy as np
from scipy.stats import poisson

# The released ssm looks for logsumexp where autograd no longer keeps it.
sys.modules["autograd.scipy.misc"] = autograd.scipy.special

ITERATIONS, PATIENCE = 2, 2


def new_model(channels):
    import ssm

    latent, leaves = map(int, sys.argv[2:])
    return ssm.SLDS(channels, leaves, latent, transitions="recurrent_only", emissions="poisson")


def co_smoothing(model, test, hidden):
    """The states come from a copy of the model that lacks the hidden neurons."""
    from ssm.variational import SLDSStructuredMeanFieldVariationalPosterior

    part = new_model(int(np.sum(~hidden)))
    part.init_state_distn, part.transitions, part.dynamics = model.init_state_distn, model.transitions, model.dynamics
    part.emissions.params = [weights[:, ~hidden] for weights in model.emissions.params]
    posterior = SLDSStructuredMeanFieldVariationalPosterior(part, seen := [y[:, ~hidden] for y in test])
    part.approximate_posterior(seen, variational_posterior=posterior, num_iters=3)
    states = posterior.mean_continuous_states
    rates = np.concatenate([model.smooth(x, y) for x, y in zip(states, test, strict=True)])[:, hidden]
    counts = np.concatenate(test)[:, hidden]
    return (poisson.logpmf(counts, rates) - poisson.logpmf(counts, counts.mean(0))).sum() / counts.sum() / np.log(2)


def main():
    with np.load(sys.argv[1]) as data:
        trials = [y[:length].astype(int) for y, length in zip(data["y"], data["lengths"], strict=True)]
    train, test = [y for index, y in enumerate(trials) if (index + 1) % 4], trials[3::4]
    hidden = np.concatenate(train).any(0) & (np.arange(train[0].shape[1]) % 4 == 3)
    np.random.seed(0)
    model, posterior, spent, scores = new_model(len(hidden)), "structured_meanfield", 0.0, []
    while not scores or len(scores) - 1 - np.argmax(scores) < PATIENCE:
        began = time.process_time()
        _, posterior = model.fit(train, variational_posterior=posterior, initialize=not scores, num_iters=ITERATIONS)
        spent += time.process_time() - began
        scores.append(co_smoothing(model, test, hidden))
        print("score", scores[-1], spent, ITERATIONS * len(scores), flush=True)


if __name__ == "__main__":
    main()
