"""A sweep's figures: R² by horizon, and the held-out score by K and λ."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from trslds.errors import InputError
from trslds.plots.canvas import FAINT, INK, SMALL, add_caption, heading, new_figure, tidy
from trslds.plots.horizons import finish_r2
from trslds.plots.palette import ink_on
from trslds.posterior.consensus.halves import REPEATS
from trslds.posterior.scoring.comparison import recommended_comparison

_SYMBOLS = {"latent_dim": "latent size", "leaves": "K", "lam": "λ"}
_NEEDED = (*_SYMBOLS, "r2", "difference", "difference_se", "recommended", "repeatability", "error")
_MOST_CURVES = 12
_DASHES = ("-", "--", ":", "-.")


def r2_by_horizon(ranking: xr.Dataset) -> Figure:
    scored = _scored(ranking)
    shown = scored.isel(model=(np.arange(scored.sizes["model"]) < _MOST_CURVES) | scored["recommended"].values)
    shown = shown.sortby(list(_SYMBOLS))
    varied = [name for name in _SYMBOLS if len(np.unique(shown[name])) > 1] or ["leaves"]
    # Colour tells the size of the model, and the dash tells λ.
    sizes = sorted(set(zip(shown["latent_dim"].values, shown["leaves"].values, strict=True)))
    colours, lams = colormaps["viridis"](np.linspace(0.85, 0, len(sizes))), np.unique(shown["lam"]).tolist()
    figure = new_figure(8.5, 4.2)
    axes = figure.subplots()
    for index in range(shown.sizes["model"]):
        row = shown.isel(model=index)
        chosen = bool(row["recommended"])
        axes.plot(
            row["step"],
            row["r2"],
            color=colours[sizes.index((row["latent_dim"].item(), row["leaves"].item()))],
            linestyle=_DASHES[lams.index(row["lam"].item()) % len(_DASHES)],
            linewidth=2.8 if chosen else 1.3,
            marker="o" * (shown.sizes["step"] == 1),
            label=", ".join(f"{_SYMBOLS[name]} = {row[name].item():g}" for name in varied) + " (recommended)" * chosen,
        )
    add_caption(
        figure,
        recommended_comparison(ranking),
        finish_r2(axes, shown, "R² on held-out data"),
        f"It shows {shown.sizes['model']} of {ranking.sizes['model']} models." * (shown.sizes != ranking.sizes),
        _doubt(scored),
    )
    return figure


def scores(ranking: xr.Dataset) -> Figure:
    scored = _scored(ranking)
    sizes, leaves, lams = (np.unique(ranking[name]).tolist() for name in _SYMBOLS)
    # With one λ, the latent sizes take the rows, and share a panel.
    down, rows, panels = ("latent_dim", sizes, [None]) if len(lams) == 1 else ("lam", lams, sizes)
    width = float(np.clip(1.35 * len(leaves) + 1, 6.5, 24))
    figure = new_figure(width, min(len(panels) * (0.62 * len(rows) + 0.75) + 0.2, 40))
    worst = max(float(-scored["difference"].min()), 1)
    errors = scored["difference_se"].values
    scale = SymLogNorm(float(errors[errors > 0].min(initial=worst)), vmin=0, vmax=worst)
    for axes, size in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        part = ranking if size is None else ranking.isel(model=ranking["latent_dim"].values == size)
        for index in range(part.sizes["model"]):
            row = part.isel(model=index)
            _draw_cell(axes, leaves.index(row["leaves"].item()), rows.index(row[down].item()), row, scale)
        tidy(axes, "leaves, K" * (size == panels[-1]), _SYMBOLS[down])
        axes.set_xticks(range(len(leaves)), map(str, leaves))
        axes.set_yticks(range(len(rows)), [f"{value:g}" for value in rows])
        axes.set(xlim=(-0.5, len(leaves) - 0.5), ylim=(-0.5, len(rows) - 0.5), frame_on=False)
        axes.tick_params(length=0)
        axes.yaxis.label.set_rotation(0 if down == "lam" else 90)
        fixed = f"λ = {lams[0]:g}" if size is None else f"latent size {size}"
        heading(axes, f"held-out log likelihood against the best, at {fixed}")
    add_caption(
        figure,
        "Darker is better; ± is the paired standard error.",
        "The recommended model is the smallest within two standard errors of the best.",
        _doubt(scored),
    )
    return figure


def _draw_cell(axes: Axes, column: int, line: int, row: xr.Dataset, scale: SymLogNorm) -> None:
    difference, error = row["difference"].item(), row["difference_se"].item()
    if row["error"].item():
        colour, text = FAINT, "failed"
    else:
        colour = to_hex(colormaps["Greens"](0.85 - 0.8 * float(scale(-difference))))
        digits = int(error < 10)
        text = f"{difference:,.{digits}f} ± {error:,.{digits}f}".replace("-", "−") if difference or error else "best"
    chosen = bool(row["recommended"])
    axes.add_patch(Rectangle((column - 0.48, line - 0.46), 0.96, 0.92, fc=colour, ec=INK, lw=2.2 * chosen))
    axes.text(
        column,
        line,
        text + "\nrecommended" * chosen,
        ha="center",
        va="center",
        color=ink_on(colour),
        fontsize=SMALL,
        fontweight="bold" if chosen else "normal",
    )


def _scored(ranking: xr.Dataset) -> xr.Dataset:
    if not isinstance(ranking, xr.Dataset) or any(name not in ranking for name in _NEEDED):
        raise InputError("ranking must be a sweep's ranking, as in trslds.sweep(...).ranking", "ranking")
    if (ranking["error"] != "").all():
        raise InputError("every model of this sweep failed, so there are no scores to draw", "ranking")
    return ranking.isel(model=(ranking["error"] == "").values)


def _doubt(scored: xr.Dataset) -> str:
    count, total = int((scored["repeatability"] < REPEATS).sum()), scored.sizes["model"]
    return f"The leaves would not repeat in {count} of {total} models." * (count > 0)
