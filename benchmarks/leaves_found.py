"""How often `leaves="auto"`, and a sweep, find the true number. Each seed gives other data and another search."""

import argparse
import threading
from collections import Counter

from model_choice import TRUE_LEAVES
from sets import print_row

from trslds import sweep, systems
from trslds.running import run_search, store_for
from trslds.spec import Request
from trslds.trials import Trials


def leaves_found(name, seed):
    """The part of a default fit's search that settles the number."""
    request = Request(latent_dim=systems.SYSTEMS[name].latent_dim, leaves="auto", seed=seed)
    store = store_for(None, Trials.of(systems.simulate(name, seed).y), request)
    return run_search(store, lambda _: None, threading.Event()).spec.leaves


def leaves_recommended(name, seed):
    y, leaves = systems.simulate(name, seed, trials=20, steps=200).y, [1, 2, 4] + [6] * (TRUE_LEAVES[name] > 1)
    ranking = sweep(y, latent_dim=2, leaves=leaves, chains=4, seed=seed, progress=False).ranking
    return int(ranking.leaves[ranking.recommended.values.argmax()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, ways = range(parser.parse_args().seeds), (leaves_found, leaves_recommended)
    print_row("set", "true leaves", "found: how often", "recommended: how often")
    for name, truth in TRUE_LEAVES.items():
        print_row(name, truth, *(dict(Counter(way(name, seed) for seed in seeds)) for way in ways))


if __name__ == "__main__":
    main()
