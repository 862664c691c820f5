"""What a sweep adds to the options of a fit, and the combinations that follow from it."""

from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool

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


class SurrogateOptions(SweepOptions):
    """A sweep of one model and a single linear system, over the data and their surrogates."""

    surrogates: StrictBool = False
    """Compare the model's gain over a single linear system on the data with its gain on surrogate data."""
    condition: Annotated[str, Field(max_length=1000)] | None = None
    """For surrogates: an annotation that labels the trials. They are shuffled within each label, or else among all."""


def is_sweep(options: Mapping[str, Any]) -> bool:
    """Whether a job with these options is a sweep."""
    return any(_is_list(options.get(name)) for name in SWEPT)


def parse_job(options: Mapping[str, Any]) -> tuple[Spec, SweepOptions | None]:
    """Check the options of a fit, of a sweep or of a comparison with surrogates, whichever they ask for."""
    if options.get("surrogates") not in (None, False):
        return parse_surrogates(options)
    if options.get("condition") is not None:
        raise InputError("condition applies to a comparison with surrogates: give `surrogates` too", "condition")
    options = {name: value for name, value in options.items() if name not in ("surrogates", "condition")}
    if is_sweep(options):
        return parse_sweep(options)
    for name in sorted(options.keys() & SweepOptions.model_fields.keys() - Spec.model_fields.keys()):
        raise InputError(f"{name} applies to a sweep: give a list for one of {', '.join(SWEPT)}", name)
    return Request.checked(options), None


def parse_surrogates(options: Mapping[str, Any]) -> tuple[Spec, SweepOptions]:
    spec, sweep = parse_sweep({"leaves": Spec().leaves, "surrogates": True, **options}, SurrogateOptions)
    for name in SWEPT:
        if len(set(values := getattr(sweep, name))) > 1 or (name == "leaves" and values[0] == 1):
            raise InputError("give one model with several leaves to compare with surrogates", name)
        if "auto" in values:
            raise InputError(f'{name} must be the same for the data and their surrogates, so not "auto"', name)
    return spec, sweep


def parse_sweep(options: Mapping[str, Any], record: type[SweepOptions] = SweepOptions) -> tuple[Spec, SweepOptions]:
    """Check a fit's and a sweep's options, given side by side. The spec has the first of each size."""
    own = {name: value for name, value in options.items() if name in record.model_fields}
    shared = {name: value for name, value in options.items() if name not in own}
    leaves_open = "leaves" not in own and shared.get("tree") in (None, "auto") and shared.get("model") != "lds"
    if leaves_open and not is_sweep(options):
        own["leaves"] = USUAL_LEAVES
    sweep = record.checked(own)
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
    specs = [Request.checked(shared | dict(zip(SWEPT, values, strict=True))) for values in product(*axes)]
    if isinstance(sweep, SurrogateOptions):
        specs.append(specs[0].but(leaves=1, tree=None))
    return list(dict.fromkeys(specs))
