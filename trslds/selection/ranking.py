"""The table of a sweep, and the model that it recommends."""

from collections.abc import Sequence
from statistics import median_low
from typing import Any

import numpy as np
import xarray as xr

from trslds.posterior.scoring.comparison import compare
from trslds.posterior.scoring.paired import CLEAR, paired
from trslds.posterior.scoring.tally import Tally
from trslds.selection.options import SWEPT
from trslds.selection.records import Record
from trslds.spec import MAX_LATENT_DIM, MAX_LEAVES, Request, Spec


def settled(spec: Spec, folds: Sequence[Record]) -> Spec:
    """With each size that was left to "auto" at the median of what the folds found, or as usual if all failed."""
    request, found = Request.checked(dict(spec)), [record["sizes"] for record in folds if "sizes" in record]
    sizes = {name: median_low(each[name] for each in found) for name in request.open_sizes if found}
    return request.but(**sizes).provisional()


def rank(asked: Sequence[Spec], records: Sequence[Sequence[Record]]) -> tuple[xr.Dataset, int | None]:
    """The ranking, best first, and the index in `asked` of the recommended combination: None if all failed.

    `records[i]` holds combination i's record for each fold. One failed fold fails its combination.
    """
    specs = [settled(*both) for both in zip(asked, records, strict=True)]
    errors = [next((record["error"] for record in folds if "error" in record), "") for folds in records]
    tallies = {
        index: Tally.pooled([Tally.model_validate(record["tally"]) for record in folds])
        for index, folds in enumerate(records)
        if not errors[index]
    }
    totals = {index: sum(tally.log_likelihood) for index, tally in tallies.items()}
    order = sorted(range(len(specs)), key=lambda index: -totals.get(index, -np.inf))
    by_size = sorted(tallies, key=lambda index: (_size(specs[index]), -totals[index]))
    behind = {index: _difference(tally, tallies[order[0]]) for index, tally in tallies.items()}
    ahead = {index: _difference(tally, tallies[by_size[0]]) for index, tally in tallies.items()}
    recommended = next((index for index in by_size if -behind[index][0] <= CLEAR * behind[index][1]), None)

    scores = {
        "log_likelihood": totals,
        "log_likelihood_per_step": {index: totals[index] / sum(tally.steps) for index, tally in tallies.items()},
        "monte_carlo_error": {index: tally.total_error for index, tally in tallies.items()},
        "difference": {index: pair[0] for index, pair in behind.items()},
        "difference_se": {index: pair[1] for index, pair in behind.items()},
        "gain": {index: pair[0] for index, pair in ahead.items()},
        "gain_se": {index: pair[1] for index, pair in ahead.items()},
        "variance_explained": {index: tally.variance_explained for index, tally in tallies.items()},
        "bits_per_spike": {index: tally.bits_per_spike for index, tally in tallies.items()},
    }
    horizon = max((len(tally.r2) for tally in tallies.values()), default=0)
    columns: dict[str, Any] = {name: [getattr(specs[index], name) for index in order] for name in SWEPT}
    columns |= {name: [score.get(index, np.nan) for index in order] for name, score in scores.items()}
    columns["recommended"] = [index == recommended for index in order]
    columns["converged"] = [all(record.get("converged") for record in records[index]) for index in order]
    repeats = (np.array([record.get("repeatability") for record in records[index]], float) for index in order)
    columns["repeatability"] = [folds.mean() for folds in repeats]
    columns["error"] = [errors[index] for index in order]
    # All combinations are scored on the same values, so any one's baselines are everyone's.
    baselines = next((tally.baseline_r2 for tally in tallies.values() if tally.baseline_miss), {})
    columns["comparison"] = [compare(tallies[index].r2, baselines) if index in tallies else "" for index in order]
    ranking = xr.Dataset(
        {name: ("model", np.array(column)) for name, column in columns.items()},
        coords={"model": order, "step": np.arange(1, horizon + 1)},
        attrs={"rows": ["model"], "in_every_row": [*baselines]},  # for `to_csv`
    )
    ranking["r2"] = (
        ("model", "step"),
        np.array([tallies[index].r2 if index in tallies else np.full(horizon, np.nan) for index in order]),
    )
    ranking["advice"] = "" if recommended is None else _beyond(asked[recommended], [asked[index] for index in tallies])
    return ranking.assign({name: ("step", r2) for name, r2 in baselines.items()}), recommended


def _beyond(chosen: Spec, scored: Sequence[Spec]) -> str:
    """A winner at the end of a list may only be the nearest to a better model outside it."""
    sentences = []
    for name, words, most in (("leaves", "K", MAX_LEAVES), ("latent_dim", "latent size", MAX_LATENT_DIM)):
        sizes = [getattr(spec, name) for spec in scored]
        if "auto" not in sizes and min(sizes) < getattr(chosen, name) == max(sizes) < most:
            sentences.append(
                f"The largest {words} that was tried, {max(sizes)}, won: a larger one may do better still."
            )
    return " ".join(sentences)


def _size(spec: Spec) -> int:
    """The entries of the leaves' dynamics and noise, and of the hyperplanes."""
    size = spec.latent_dim
    return spec.leaves * 3 * size * (size + 1) // 2 + (spec.leaves - 1) * (size + 1)


def _difference(tally: Tally, other: Tally) -> tuple[float, float]:
    """The difference in log likelihood and its standard error, paired by block, with the Monte Carlo errors."""
    if tally is other:
        return 0.0, 0.0
    differences = np.subtract(tally.log_likelihood, other.log_likelihood)
    return paired(differences, tally.steps, [tally.total_error, other.total_error])
