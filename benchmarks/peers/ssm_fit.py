"""Time ssm's rSLDS until its held-out score stops rising. It runs in an environment of its own, for to_a_result.py.

The argument is an .npz file with `y` and `lengths`. A quarter of the trials, or of the only one, is held out. The model
has the sizes of our defaults. It prints the CPU seconds and iterations up to its best held-out ELBO, scoring aside.
"""

import sys
import time

import autograd.scipy.special
import numpy as np

# The released ssm looks for logsumexp where autograd no longer keeps it.
sys.modules["autograd.scipy.misc"] = autograd.scipy.special

ITERATIONS, PATIENCE = 2, 2


def split(path):
    with np.load(path) as data:
        trials = [y[:length].astype(float) for y, length in zip(data["y"], data["lengths"], strict=True)]
    values = np.concatenate(trials)
    counts = bool((values == np.abs(values.round())).all())
    trials = [y.astype(int) if counts else (y - values.mean(0)) / values.std(0) for y in trials]
    trials = np.array_split(trials[0], 4) if len(trials) == 1 else trials
    return [y for index, y in enumerate(trials) if (index + 1) % 4], trials[3::4], "poisson" if counts else "gaussian"


def main():
    import ssm

    np.random.seed(0)
    began, (train, test, emissions) = time.process_time(), split(sys.argv[1])
    model = ssm.SLDS(train[0].shape[1], 4, 3, transitions="recurrent_only", emissions=emissions)
    posterior, spent, history = "structured_meanfield", 0.0, []
    while not history or len(history) - 1 - history.index(max(history)) < PATIENCE:
        _, posterior = model.fit(train, variational_posterior=posterior, initialize=not history, num_iters=ITERATIONS)
        spent += time.process_time() - began
        history.append((model.approximate_posterior(test, num_iters=3)[-1], spent, ITERATIONS * (len(history) + 1)))
        began = time.process_time()
    print(*max(history)[1:])


if __name__ == "__main__":
    main()
