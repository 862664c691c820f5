"""How the search and the queries on new data grow with steps, channels and the latent size.

Each cell is CPU seconds, and the peak of what NumPy allocates in MB. Queries ask about as many steps as were fitted.
"""

import argparse

from growth import recording
from sets import print_row, traced

import trslds
from trslds.finishing import run_fit
from trslds.running import store_for
from trslds.running.chain import Chain
from trslds.spec import Spec

# trials of 200 steps, channels, latent size
CASES = {
    "usual": (10, 40, 8),
    "steps x 10": (100, 40, 8),
    "channels x 10": (10, 400, 8),
    "latent x 2": (10, 40, 16),
    "latent x 4": (10, 40, 32),
}
QUERIES = {
    "signal": lambda fit, y: fit.signal(y, draws=1),
    "infer": lambda fit, y: fit.infer(y, draws=1),
    "predict": lambda fit, y: fit.predict(y, filters=2, particles=16),
    "score": lambda fit, y: fit.score(y, filters=2, particles=16, horizon=1),
}


def cost(work, *arguments):
    _, seconds, peak = traced(work, *arguments)
    return f"{seconds:.1f} s, {peak:.0f} MB"


def measure(trials, channels, latent):
    y = recording(trials, 200, channels, latent, "gaussian")
    spec = Spec(latent_dim=latent, chains=1, warmup=40, draws=4, channel_lags=0, tails="gaussian", sticky=False)
    store = store_for(None, trslds.Trials.of(y), spec)
    searching = cost(Chain(store.trials, store.spec, 0).start)
    run_fit(store, threads=1)
    return searching, *(cost(ask, trslds.Fit(store), y) for ask in QUERIES.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    cases = parser.parse_args().cases
    measure(2, 10, 8)  # loads the kernels
    print_row("case", "search", *QUERIES)
    for name in cases:
        print_row(name, *measure(*CASES[name]))


if __name__ == "__main__":
    main()
