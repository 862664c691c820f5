"""Rerun the experiments of Nassar et al. (2019) on the project's own simulators.

    python benchmarks/paper.py OUT_DIR [--chains 4 --warmup 500 --draws 500] [--only lorenz log_joint] [--scale 0.2]

Each system is fitted without the last 30 steps of every trial, which the four models then forecast. OUT_DIR gets the
TrSLDS's flow at each depth, R² by horizon, the log joint for K = 2, 4 and 8, and the table that is printed.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sets import HELD_OUT, r2_by_horizon, share_in_right_regime

import trslds
from trslds.systems import SYSTEMS, simulate

EXPERIMENTS = {
    "fhn": "FitzHugh-Nagumo",
    "lorenz": "Lorenz",
    "nascar": "NASCAR",
    "tree_nascar": "Tree NASCAR",
    "spikes": "Two limit cycles",
}
MODELS = {"lds": "LDS", "slds": "SLDS", "rslds": "rSLDS", "trslds": "TrSLDS"}
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7"]  # Okabe and Ito's, which colour-blind readers can tell apart


def compare_models(name, args):
    """Fits the four models. Gives each one's R² by horizon, and their rows of the table."""
    system = SYSTEMS[name]
    data = simulate(name, args.seed, trials=max(round(args.scale * system.trials), 2))
    # Single spikes are mostly noise, so their forecast is judged on the firing probability.
    truth = data.mean if name == "spikes" else data.y
    options = {key: getattr(args, key) for key in ("chains", "warmup", "draws", "seed", "progress")}
    curves, rows = {}, []
    for model, label in MODELS.items():
        started = time.process_time()
        fit = trslds.fit(data.y[:, :-HELD_OUT], latent_dim=system.latent_dim, model=model, **options)
        seconds = time.process_time() - started
        curves[label] = r2_by_horizon(truth, fit.forecast(HELD_OUT)["y"].values)
        diagnostics, regimes = fit.diagnostics(), ""
        if data.z is not None:
            regimes = f"{share_in_right_regime(data.z[:, :-HELD_OUT], fit.states()['z'].values, fit.spec.leaves):.3f}"
        cells = [EXPERIMENTS[name], label, *(f"{curves[label][step - 1]:.3f}" for step in (1, 10, HELD_OUT)), regimes]
        cells += [f"{diagnostics.repeatability.values[-1]:.2f}", f"{seconds:.0f}"]
        rows.append(f"| {' | '.join(cells)} |")
        print(rows[-1], file=sys.stderr, flush=True)
        if model == "trslds":
            fit.plot.vector_field().savefig(args.out / f"flow-{name}.png", dpi=150)
    return curves, rows


def draw_r2(curves):
    figure = Figure(figsize=(3.2 * len(curves) + 1, 3.2), layout="constrained")
    for axes, (name, by_model) in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves.items(), strict=True):
        for (label, r2), colour, style in zip(by_model.items(), COLOURS, [":", "-.", "--", "-"], strict=True):
            axes.plot(np.arange(1, HELD_OUT + 1), r2, style, color=colour, label=label)
        axes.set(title=EXPERIMENTS[name], xlabel="steps ahead", ylabel="R²")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], -1))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def draw_log_joint(args):
    """As in the paper: its Gibbs blocks alone on 250 Lorenz trials, from the start on, under a trailing mean."""
    y = simulate("lorenz", args.seed, trials=max(round(args.scale * 250), 2)).y[:, :-HELD_OUT]
    sweeps = args.warmup + args.draws
    window = max(sweeps // 50, 1)
    options = {"chains": 1, "warmup": 0, "draws": sweeps, "moves": "paper", "seed": args.seed}
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for leaves, colour in zip((2, 4, 8), COLOURS, strict=False):
        fit = trslds.fit(y, latent_dim=3, leaves=leaves, progress=args.progress, **options)
        trace = np.convolve(fit.draws("log_joint")["log_joint"].values[0], np.ones(window) / window, "valid")
        axes.plot(np.arange(window, sweeps + 1), trace, color=colour, label=f"K = {leaves}")
    axes.set(title="Lorenz", xlabel="sweep", ylabel="log joint")
    axes.legend(frameon=False)
    return figure


def report(curves, rows):
    heads = f"system | model | R² at 1 | at 10 | at {HELD_OUT} | right regime | repeatability | CPU seconds"
    lines = [f"| {heads} |", "|---" * 9 + "|", *rows, "", f"By R² at {HELD_OUT} steps, best first:", ""]
    for name, by_model in curves.items():
        order = sorted(by_model, key=lambda label: -np.nan_to_num(by_model[label][-1], nan=-np.inf))
        lines.append(f"- {EXPERIMENTS[name]}: {', '.join(order)}")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path, metavar="OUT_DIR")
    everything = [*EXPERIMENTS, "log_joint"]
    parser.add_argument("--only", nargs="+", choices=everything, default=everything)
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the paper's trials to simulate")
    for name, default in (("chains", 4), ("warmup", 500), ("draws", 500), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args(namespace=argparse.Namespace(progress=sys.stderr.isatty()))
    args.out.mkdir(parents=True, exist_ok=True)

    curves, rows = {}, []
    for name in (name for name in EXPERIMENTS if name in args.only):
        curves[name], more = compare_models(name, args)
        rows += more
    if curves:
        draw_r2(curves).savefig(args.out / "r2.png", dpi=150)
        (args.out / "results.md").write_text(report(curves, rows) + "\n", encoding="utf-8")
        print(report(curves, rows), flush=True)
    if "log_joint" in args.only:
        draw_log_joint(args).savefig(args.out / "log-joint.png", dpi=150)


if __name__ == "__main__":
    main()
