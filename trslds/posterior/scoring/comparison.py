"""A model's R² against the baselines', in words."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from trslds.arrays import Bools, Floats

# By the variable that holds each one's R² in a score or a ranking.
BASELINES = {
    "r2_last_value": "the last value",
    "r2_ridge": "a ridge on past steps",
    "r2_smoothed_spikes": "smoothed past spikes",
}
_MOST_SPANS = 4


def baselines_in(result: xr.Dataset) -> dict[str, Floats]:
    """Each baseline's R² (step,), under its name in words. A ranking from an early release has none."""
    return {words: result[name].values for name, words in BASELINES.items() if name in result}


def furthest_step(result: xr.Dataset) -> int:
    """The furthest that the held-out stretches are long enough for."""
    known = np.isfinite(np.vstack([result["r2"].values, *baselines_in(result).values()])).any(0)
    return int(result["step"].values[known].max(initial=1))


def recommended_comparison(ranking: xr.Dataset) -> str:
    """What a sweep says of the model that it recommends."""
    said = ranking["comparison"].values[ranking["recommended"].values] if "comparison" in ranking else []
    return "".join(said).replace("The model", "The recommended model")


def no_better(r2: Floats, baselines: Mapping[str, Floats]) -> Bools:
    """(step,): where some baseline does as well as the model, or the model's forecasts overflowed."""
    best = np.fmax.reduce([np.full(len(r2), np.nan), *baselines.values()])
    return np.asarray(np.isfinite(best) & ~(r2 > best))


def compare(r2: Floats, baselines: Mapping[str, Floats]) -> str:
    """Empty where there is nothing to compare. `baselines` is keyed as `BASELINES` is."""
    table = np.reshape(list(baselines.values()), (len(baselines), len(r2)))
    known, lost = np.isfinite(table).any(0), no_better(r2, baselines)
    if not known.any():
        return ""
    step = int((lost if lost.any() else known).argmax())
    best = int(np.nanargmax(table[:, step]))
    own, other = _told_apart(r2[step], table[best, step])
    figures = f"At {_steps([step + 1])} its R² is {own}, against {other} for {BASELINES[list(baselines)[best]]}."
    if not lost.any():
        return f"The model forecasts better than the simple baselines at {_horizons(known)}. {figures}"
    elsewhere = f" It is better at {_horizons(known & ~lost)}." if (known & ~lost).any() else ""
    return f"The model forecasts no better than a simple baseline at {_horizons(lost)}. {figures}{elsewhere}"


def _told_apart(one: float, other: float) -> tuple[str, str]:
    digits = next((digits for digits in range(2, 7) if round(one, digits) != round(other, digits)), 2)
    own, theirs = (f"{value:.{digits}f}" if abs(value) < 1000 else f"{value:.2g}" for value in (one, other))
    return own if np.isfinite(one) else "lost to overflow", theirs


def _horizons(chosen: Bools) -> str:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    if len(edges) > _MOST_SPANS:
        return f"{chosen.sum()} of the horizons from {edges[0, 0] + 1} to {edges[-1, 1]} steps"
    return _steps([stop if stop == start + 1 else f"{start + 1}–{stop}" for start, stop in edges.tolist()]) + " ahead"


def _steps(spans: list[int | str]) -> str:
    return "1 step" if spans == [1] else f"{', '.join(map(str, spans))} steps"
