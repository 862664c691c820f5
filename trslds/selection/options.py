"""What a sweep adds to the options of a fit, and the combinations that follow from it."""

from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from trslds.errors import InputError
from trslds.options import Number
from trslds.posterior.scoring.options import ScoreOptions
from trslds.spec import Auto, Lam, LatentDim, Leaves, Request, Spec

SWEPT = ("latent_dim", "leaves", "lam")
USUAL_LEAVES = (1, 2, 4, 8)
MAX_COMBINATIONS = 1024


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _listed(value: Any) -> Any:
    return tuple(value) if _is_list(value) else (value,)


Listed = BeforeValidator(_listed)
Some = Field(min_length=1, max_length=MAX_COMBINATIONS)


class SweepOptions(ScoreOptions):
    """The values to try, and how the data are held out and scored."""

    latent_dim: Annotated[tuple[LatentDim | Auto, ...], Some, Listed] = (Spec().latent_dim,)
    """The latent sizes to try."""
    leaves: Annotated[tuple[Leaves | Auto, ...], Some, Listed] = (Spec().leaves,)
    """The numbers of regimes to try."""
    lam: Annotated[tuple[Lam | Auto, ...], Some, Listed] = (Spec().lam,)
    """The values of λ to try."""
    holdout: Annotated[float, Field(gt=0, lt=1), Number] = 0.2
    """The share of the data that is held out, unless there are several folds."""
    folds: Annotated[int, Field(ge=1, le=100), Number] = 1
    """With two or more, every part of the data is held out in turn."""
    split: Literal["auto", "trials", "time", "recordings"] = "auto"
    """Hold out whole trials, a stretch of every trial, or whole combined recordings. `auto`: trials, if enough."""


def is_sweep(options: Mapping[str, Any]) -> bool:
    """Whether a job with these options is a sweep."""
    return any(_is_list(options.get(name)) for name in SWEPT)


def parse_sweep(options: Mapping[str, Any]) -> tuple[Spec, SweepOptions]:
    """Check a fit's and a sweep's options, given side by side. The spec has the first of each size."""
    own = {name: value for name, value in options.items() if name in SweepOptions.model_fields}
    shared = {name: value for name, value in options.items() if name not in own}
    leaves_open = "leaves" not in own and shared.get("tree") in (None, "auto") and shared.get("model") != "lds"
    if leaves_open and not is_sweep(options):
        own["leaves"] = USUAL_LEAVES
    sweep = SweepOptions.checked(own)
    if sweep.folds > 1 and sweep.holdout != SweepOptions().holdout:
        raise InputError(f"holdout applies to a single split; with {sweep.folds} folds each holds out one", "holdout")
    spec = Spec.checked(shared | {name: first for name in SWEPT if (first := getattr(sweep, name)[0]) != "auto"})
    if spec.dwell is not None:
        raise InputError("dwell applies to a single fit; give a sweep priors.switch_cost instead", "dwell")
    combinations(spec, sweep)
    return spec, sweep


def combinations(spec: Spec, sweep: SweepOptions) -> list[Spec]:
    """One spec for each combination. Resolve `spec` against all the data first, so that all share one family."""
    axes = [dict.fromkeys(getattr(sweep, name)) for name in SWEPT]
    if (count := len(axes[0]) * len(axes[1]) * len(axes[2])) > MAX_COMBINATIONS:
        longest = max(SWEPT, key=lambda name: len(getattr(sweep, name)))
        raise InputError(f"the sweep has {count} combinations; the most is {MAX_COMBINATIONS}", longest)
    shared = spec.model_dump()
    specs = (Request.checked(shared | dict(zip(SWEPT, values, strict=True))) for values in product(*axes))
    return list(dict.fromkeys(specs))
