"""The emission families. Each is one file, and one line here."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Literal

from trslds.model.emissions.family import MAX_COUNT, Family, not_count
from trslds.model.parameters import Variable
from trslds.trials import Trials

# By name and loaded on first use, since checking options should not have to wait for SciPy.
FAMILIES = {
    "gaussian": "gaussian.Gaussian",
    "gaussian_full": "gaussian_full.FullGaussian",
    "bernoulli": "binomial.Bernoulli",
    "binomial": "binomial.Binomial",
    "negative_binomial": "negative_binomial.NegativeBinomial",
    "poisson": "poisson.Poisson",
}

if TYPE_CHECKING:
    FamilyName = str
    FamilyOrAuto = str
else:
    FamilyName, FamilyOrAuto = Literal[*FAMILIES], Literal["auto", *FAMILIES]


@cache
def family_named(name: str) -> type[Family]:
    module, _, member = FAMILIES[name].partition(".")
    family: type[Family] = getattr(import_module(f"{__name__}.{module}"), member)
    return family


def all_variables() -> dict[str, Variable]:
    """Every family's own parameters, as a model that lacks them has them."""
    return {
        name: variable._replace(axes=("none",))
        for family in FAMILIES
        for name, variable in family_named(family).possible_variables.items()
    }


def suggest_emission(trials: Trials) -> FamilyName:
    """The family that `emission="auto"` takes."""
    if not trials.counts or trials.find(lambda block: not_count(block) | (block > MAX_COUNT)) is not None:
        return "gaussian"
    return "bernoulli" if trials.find(lambda block: block > 1) is None else "negative_binomial"
