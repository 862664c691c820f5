"""Does a sweep over 1, 2, 4 and 8 leaves choose the right model, and what does scoring cost?

    python benchmarks/model_choice.py [--data DIR] [--tree-nascar FILE.npz] [--chains N] [--seed N]

DIR holds mocap6.npz, kato_worm1.npz, reach.npz and linear_track.npz; without it, only simulated data are used.
Without --tree-nascar, the project's own simulator makes that set. The exit status is 1 if a check fails.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import trslds
from trslds import systems
from trslds.spec import Spec

LEAVES = [1, 2, 4, 8]
TRUE_LEAVES = {"tree_nascar": 4, "linear": 1}
MUST_BEAT_ONE_LEAF = ["mocap6", "kato_worm1"]
RECORDINGS = [*MUST_BEAT_ONE_LEAF, "reach", "linear_track"]


def load(name, args):
    """The data and the latent size."""
    if name in RECORDINGS:
        return trslds.read(args.data / f"{name}.npz"), args.latent_dim
    given = name == "tree_nascar" and args.tree_nascar
    return trslds.read(given) if given else systems.simulate(name, args.seed).y, systems.SYSTEMS[name].latent_dim


def timed_sweep(y, latent_dim, args):
    """The result, and the share of its CPU time that scoring took."""
    options = {name: getattr(args, name) for name in ("chains", "warmup", "draws", "seed")}
    options |= {"latent_dim": latent_dim, "leaves": LEAVES, "progress": sys.stderr.isatty()}
    with tempfile.TemporaryDirectory() as folder:
        clock = [time.process_time()]
        # The second call finds every fit in the store, so it only scores.
        for _ in range(2):
            result = trslds.sweep(y, store=folder, **options)
            clock.append(time.process_time())
    return result, clock[1] - clock[0], clock[2] - clock[1]


def judge(name, chosen):
    """What was expected, and whether it came out: None where nothing is expected."""
    if name in TRUE_LEAVES:
        return f"K = {TRUE_LEAVES[name]}", chosen.leaves.item() == TRUE_LEAVES[name]
    if name in MUST_BEAT_ONE_LEAF:
        return "gain > 2 SE", chosen.gain.item() > 2 * chosen.gain_se.item()
    return "", None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder of recordings")
    parser.add_argument("--tree-nascar", type=Path)
    parser.add_argument("--only", nargs="+", choices=[*TRUE_LEAVES, *RECORDINGS])
    parser.add_argument("--latent-dim", type=int, default=3, help="for the recordings")
    for name in ("chains", "warmup", "draws", "seed"):
        parser.add_argument(f"--{name}", type=int, default=getattr(Spec(), name))
    args = parser.parse_args()
    names = args.only or [*TRUE_LEAVES, *(RECORDINGS if args.data else [])]
    if args.data is None and set(names) & set(RECORDINGS):
        parser.error("the recordings need --data")

    rows, passed = [], True
    for name in names:
        result, total, scoring = timed_sweep(*load(name, args), args)
        print(f"{name}\n{result}\n", flush=True)
        chosen = result.ranking.isel(model=result.ranking.recommended.values.argmax())
        expected, met = judge(name, chosen)
        passed &= met is not False
        bits = chosen.bits_per_spike
        cells = [
            name,
            str(chosen.leaves.item()),
            f"{chosen.gain.item():.0f} ± {chosen.gain_se.item():.0f}",
            f"{chosen.monte_carlo_error.item():.1f}",
            f"{chosen.variance_explained.item():.3f}",
            "" if bits.isnull() else f"{bits.item():.3f}",
            f"{chosen.repeatability.item():.2f}",
            f"{total:.0f} ({scoring:.0f})",
            "" if met is None else f"{expected}: {'ok' if met else 'FAILED'}",
        ]
        rows.append(f"| {' | '.join(cells)} |")
    print(
        "| data | recommended K | gain over K = 1, nats | Monte Carlo error | variance explained | bits per spike "
        "| repeatability | CPU seconds (scoring) | check |",
        "|---" * 9 + "|",
        *rows,
        sep="\n",
    )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
