"""A ranking in words and columns."""

import numpy as np
import xarray as xr

from trslds.posterior.scoring.comparison import baselines_in, furthest_step, recommended_comparison
from trslds.spec import Spec


def describe(spec: Spec) -> str:
    return f"latent_dim={spec.latent_dim}, leaves={spec.leaves}, lam={str(spec.lam).removesuffix('.0')}"


def as_table(ranking: xr.Dataset) -> str:
    """Plain text, with a star on the recommended row."""
    horizon = furthest_step(ranking)
    counts = bool(np.isfinite(ranking.bits_per_spike).any())
    heads = ["", "latent_dim", "leaves", "lam", "log likelihood", "against the best", "R² 1", f"R² {horizon}"]
    rows, notes = [heads + ["bits/spike"] * counts + ["repeatability"]], []
    for index in range(ranking.sizes["model"]):
        row = ranking.isel(model=index)
        cells = ["*" * row.recommended.item(), *(f"{row[name].item():g}" for name in ("latent_dim", "leaves", "lam"))]
        if cause := row.error.item():
            notes.append(f"latent_dim={cells[1]}, leaves={cells[2]}, lam={cells[3]} failed: {cause}")
            cells.append("failed")
        else:
            behind = f"{row.difference.item():.1f} ± {row.difference_se.item():.1f}" if index else ""
            cells += [
                f"{row.log_likelihood.item():.1f}",
                behind,
                *(f"{r2:.4g}" for r2 in row.r2.values[[0, horizon - 1]]),
            ]
            cells += [f"{row.bits_per_spike.item():.3f}"] * counts
            cells.append(f"{row.repeatability.item():.2f}".replace("nan", ""))
        rows.append(cells + [""] * (len(rows[0]) - len(cells)))
    baselines = baselines_in(ranking)
    for r2 in baselines.values():
        rows.append([""] * 6 + [f"{value:.4g}" for value in r2[[0, horizon - 1]]] + [""] * (counts + 1))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
    # A baseline's name runs across the columns that it leaves empty.
    for at, name in enumerate(baselines, len(lines) - len(baselines)):
        label = f"   baseline: {name}"
        lines[at] = label + lines[at][len(label) :]
    if "advice" in ranking and (advice := ranking["advice"].item()):  # an earlier release's service gives none
        notes.insert(0, advice)
    if comparison := recommended_comparison(ranking):
        notes.insert(0, comparison)
    if ranking.recommended.any():
        notes.insert(0, "* Recommended: the smallest model within two standard errors of the best.")
    return "\n".join(lines + notes)


def surrogates_table(found: xr.Dataset) -> str:
    rows = found.drop_vars("summary").to_dataframe().to_string(float_format="{:.3g}".format, index_names=False)
    return f"{rows}\n{found['summary'].item()}"
