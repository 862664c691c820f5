"""Default fits: forecast R² at 30 steps, regimes recovered, convergence, and effective draws a CPU second."""

import time

import numpy as np
from scipy.optimize import linear_sum_assignment
from sets import HELD_OUT, LATENT_DIMS, load, parser_for, print_row

import trslds


def last_step_r2(truth, forecast):
    """Pooled over trials, against each trial's own mean."""
    return 1 - np.sum((truth[:, -1] - forecast[:, -1]) ** 2) / np.sum((truth[:, -1] - truth.mean(1)) ** 2)


def share_in_right_regime(truth, z):
    """Leaves are matched to regimes one to one, or by majority where there are more of them."""
    table = np.histogram2d(truth.ravel(), z.ravel(), [np.arange(truth.max() + 2), np.arange(z.max() + 2)])[0]
    if table.shape[1] > table.shape[0]:
        return table.max(0).sum() / z.size
    return table[linear_sum_assignment(table, maximize=True)].sum() / z.size


def measure(name, data, moves, seed):
    began = time.process_time()
    fit = trslds.fit(
        data["y"][:, :-HELD_OUT], latent_dim=LATENT_DIMS[name], moves=moves, seed=seed, progress=False, threads=1
    )
    seconds, checks = time.process_time() - began, fit.diagnostics()
    r2 = last_step_r2(data.get("rate", data["y"]), fit.forecast(HELD_OUT).y.values)
    regimes = f"{share_in_right_regime(data['z'][:, :-HELD_OUT], fit.states().z.values):.4f}" if "z" in data else ""
    ess = checks.ess_bulk.min().item()
    print_row(
        *(name, moves, f"{r2:.4f}", regimes, len(set(checks["mode"].values)), f"{checks.rhat.max().item():.2f}"),
        *(f"{ess:.1f}", checks.ess_bulk.idxmin().item(), f"{seconds:.0f}", f"{ess / seconds:.2f}"),
    )


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--moves", nargs="+", default=["all"], choices=["all", "paper"])
    parser.add_argument("--seed", type=int, default=0, help="of the chains")
    arguments = parser.parse_args()
    trslds.fit(np.random.default_rng(0).normal(size=(50, 3)), chains=1, warmup=30, draws=1, progress=False)
    print_row("set", "moves", "R²", "regimes", "modes", "worst R-hat", "least ESS", "of", "CPU s", "ESS a CPU s")
    for name in arguments.sets:
        for moves in arguments.moves:
            measure(name, load(arguments.data, name), moves, arguments.seed)


if __name__ == "__main__":
    main()
