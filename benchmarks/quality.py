"""Default fits: forecast R² at 30 steps, regimes recovered, convergence, and effective draws a CPU second."""

import json
import time

from sets import HELD_OUT, LATENT_DIMS, load, parser_for, print_row, r2_by_horizon, share_in_right_regime

import trslds


def measure(name, data, moves, seed, options):
    began = time.process_time()
    fit = trslds.fit(
        data["y"][:, :-HELD_OUT],
        latent_dim=LATENT_DIMS[name],
        moves=moves,
        seed=seed,
        progress=False,
        threads=1,
        **options,
    )
    seconds, checks = time.process_time() - began, fit.diagnostics()
    r2 = r2_by_horizon(data.get("rate", data["y"]), fit.forecast(HELD_OUT).y.values)[-1]
    regimes = f"{share_in_right_regime(data['z'][:, :-HELD_OUT], fit.states().z.values, 4):.4f}" if "z" in data else ""
    ess = checks.ess_bulk.min().item()
    print_row(
        *(
            name,
            moves,
            f"{r2:.4f}",
            regimes,
            f"{checks.repeatability.values[-1]:.3f}",
            f"{checks.rhat.max().item():.2f}",
        ),
        *(f"{ess:.1f}", checks.ess_bulk.idxmin().item(), f"{seconds:.0f}", f"{ess / seconds:.2f}"),
    )


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--moves", nargs="+", default=["all"], choices=["all", "paper"])
    parser.add_argument("--seed", type=int, default=0, help="of the chains")
    parser.add_argument("--options", type=json.loads, default={}, help="of `trslds.fit`, as JSON")
    arguments = parser.parse_args()
    print_row(
        "set", "moves", "R²", "regimes", "repeatability", "worst R-hat", "least ESS", "of", "CPU s", "ESS a CPU s"
    )
    for name in arguments.sets:
        data = load(arguments.data, name)
        # Compiles the kernels, so that the times leave that out.
        trslds.fit(data["y"][:2], latent_dim=LATENT_DIMS[name], chains=1, warmup=30, draws=1, progress=False)
        for moves in arguments.moves:
            measure(name, data, moves, arguments.seed, arguments.options)


if __name__ == "__main__":
    main()
