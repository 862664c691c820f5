"""What `check` found, in sentences."""

import numpy as np
import xarray as xr

from trslds.posterior.results import listed
from trslds.spec import Spec

NOUNS = {
    "trial_average": "trial averages",
    "autocorrelation": "autocorrelations",
    "correlation": "correlations between channels",
    "variance": "variances",
    "bout_length": "bout lengths",
    "range": "range of the states",
}


def summary(found: xr.Dataset, spec: Spec) -> str:
    names, passed = found["statistic"].values, found["passed"].values
    kept, missed = ([NOUNS[name] for name in names[which]] for which in (passed, ~passed))
    sentences = [f"The model passes the check: its simulations match the data in the {listed(kept)}."] if kept else []
    if missed:
        sentences = [f"The model fails the check: its simulations miss the {listed(missed)}."]
        sentences += [f"They match the {listed(kept)}."] if kept else []
        sentences += [f"{_fault(found, name)} {_remedy(found, name, spec)}" for name in names[~passed]]
    escaped = found["model"].sel(statistic="range").item()
    if escaped >= 0.001 and NOUNS["range"] in kept:
        sentences.append(
            f"A typical simulation leaves the fitted range and starts afresh at {escaped:.1%} of its steps."
        )
    return " ".join(sentences)


def worst_entry(found: xr.Dataset, name: str) -> dict[str, int]:
    """The place along each axis at which the data lie furthest from the simulations."""
    misses = abs(found[f"{name}_miss"])
    place = np.unravel_index(misses.values.argmax(), misses.shape)
    return {str(axis): int(at) for axis, at in zip(misses.dims, place, strict=True)}


def _fault(found: xr.Dataset, name: str) -> str:
    if name == "range":
        escaped = found["model"].sel(statistic=name).item()
        return f"Simulations leave the range of the fitted states at {escaped:.2%} of their steps."
    at, step, unit = (
        found.isel(worst_entry(found, name)),
        found.attrs.get("bin_width", 1),
        "s" if "bin_width" in found.attrs else "steps",
    )
    channel = f"channel “{at['channel'].values}”" if name != "bout_length" else ""
    if name == "trial_average":
        condition = f" of condition “{at['label'].item()}”" * bool(found.attrs["annotation"])
        place = f"{channel}, at {found.attrs['origin'] + step * at['time'].item():.3g} {unit} in the trials{condition}"
    elif name == "autocorrelation":
        place = f"{channel}, at a lag of {step * at['lag'].item():.3g} {unit}"
    elif name == "correlation":
        place = f"{channel} with “{at['channel_from'].item()}”"
    else:
        place = channel or f"the share of the time in bouts of {step * at['length'].item():.3g} {unit} or more"
    data, model = (at[f"{name}_{side}"].item() for side in ("data", "model"))
    r2 = found["r2"].sel(statistic=name).item()
    share = f" are reproduced with R² {r2:.2f}, and" * bool(r2 > 0)
    return f"The {NOUNS[name]}{share} are furthest off for {place}: {data:.3g} in the data, against {model:.3g}."


def _remedy(found: xr.Dataset, name: str, spec: Spec) -> str:
    larger = "more latent dimensions"
    if name == "trial_average":
        # The last bin before the misses reach half way from their least to their most.
        misses = np.sqrt((found["trial_average_miss"].values ** 2).mean((0, 2)))
        onset = found["time"].values[max(int(np.argmax(misses >= misses.min() + np.ptp(misses) / 2)) - 1, 0)]
        time = f"{found.attrs['origin'] + found.attrs.get('bin_width', 1) * onset:.4g}"
        events = f"{found.attrs['annotation']}@{time}".removeprefix("@")
        if found.attrs["inputs"]:
            return f"Try {larger}, or inputs for a further event, such as {events!r}."
        return f"If an event drives that, the model needs an input: read the data with `event_inputs={events!r}`."
    if name == "autocorrelation":
        return f"Try {larger} or more leaves{', or more `channel_lags`' * spec.build_family().takes_lags}."
    if name == "correlation":
        shared = ", or `emission='gaussian_full'`" * (spec.emission == "gaussian")
        return f"Try {larger}{shared}."
    if name == "variance":
        free = "`emission='negative_binomial'`, or " * (spec.emission == "poisson")
        return f"Try {free}{larger} or more leaves."
    if name == "bout_length":
        return "Try more leaves." if spec.markov else "Try `sticky=True`, or more leaves."
    return "Some leaf is unstable where it was not fitted: try more leaves, and do not rely on long forecasts."
