"""Whether data simulated from the posterior look like the real ones."""

import math
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.options import Number
from trslds.posterior.checking.distance import Distances
from trslds.posterior.checking.excerpt import Excerpt
from trslds.posterior.checking.replicates import replicates
from trslds.posterior.checking.summaries import AXES, MOST_CONDITIONS, Plan
from trslds.posterior.checking.words import NOUNS, summary
from trslds.posterior.consensus.pool import Pool, pool_of
from trslds.posterior.consensus.sample import MOST_CHAINS
from trslds.posterior.estimates import bounds, median
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost, simulated_step
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.findings.occupancy import conditions
from trslds.posterior.queries.replies import Reply, Vector
from trslds.posterior.results import provenance
from trslds.posterior.snapshot import Snapshot, remembered
from trslds.recordings import RECORDING

_USUAL_SIMULATIONS = 119
_COLUMNS = ("data", "model", "model_lower", "model_upper", "p", "r2")
# Drawing a value and summarising it takes this many units of work. It was measured.
_A_VALUE = 12
# A true model with heavy tails passes its own data's range now and then, but at under this share of the steps.
_SELDOM = 0.01


class Check(Reply):
    data: Vector
    """(statistic): the data's distance from the mean simulation, in standard deviations."""
    model: Vector
    """(statistic): the same for a typical simulation."""
    model_lower: Vector
    """(statistic)."""
    model_upper: Vector
    """(statistic)."""
    passed: list[bool]
    """(statistic): whether `data` lies between those bounds."""
    summary: str
    """What is missed and what to try, in words."""


def _condition(snapshot: Snapshot, annotation: str | None) -> str | None:
    """The one that is asked for, or else the first that labels the trials."""
    fitting = (
        name
        for name, info in snapshot.annotations.items()
        if info.per == "trial" and 1 < len(info.labels) <= MOST_CONDITIONS and name != RECORDING
    )
    return annotation or next(fitting, None)


def _simulations(level: float, asked: int | None) -> int:
    fewest = math.ceil(round(len(NOUNS) / (1 - level), 6)) - 1
    if asked is not None and asked < fewest:
        raise InputError(f"a check at level {level:g} needs {fewest} simulations or more, not {asked}", "simulations")
    return asked or max(fewest, _USUAL_SIMULATIONS)


def _cost(snapshot: Snapshot, annotation: str | None, level: float, simulations: int | None, **_: Any) -> Cost:
    excerpt = Excerpt.of(snapshot.data)
    plan = Plan.of(snapshot, excerpt, *conditions(snapshot, _condition(snapshot, annotation)))
    channels = len(excerpt.channels)
    entries = channels * (len(plan.labels) * len(plan.times) + len(plan.lags) + channels + 1) + len(plan.lengths)
    a_step = simulated_step(snapshot) - snapshot.data.n_channels + _A_VALUE * channels
    work = _simulations(level, simulations) * (excerpt.steps.size * a_step + 16 * entries)
    return Cost(5 * entries + 7 * len(NOUNS), work, None, "simulations" if simulations else "level")


@query(Check, _cost, table=Rows(("statistic",)))
def check(
    snapshot: Snapshot,
    annotation: str | None = None,
    *,
    level: Annotated[float, Field(ge=0.5, le=0.99), Number] = 0.9,
    simulations: Annotated[int, Field(ge=11, le=1000), Number] | None = None,
    seed: Index = 0,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """Whether simulations from the posterior look like the data: what `passed`, and a `summary` of what to try.

    It compares trial averages, autocorrelations, correlations between channels, variances and bout lengths, and asks
    whether the simulations stay in the range of the fitted states.

    Args:
        annotation: The trials' conditions, for their averages. The first that labels the trials, unless given.
        level: The probability that the model which made the data passes on every statistic.
        simulations: The data sets to simulate. 119 unless given, or more for a level above 0.95.
    """
    pool, count = pool_of(snapshot, chains), _simulations(level, simulations)
    return _checked(snapshot, pool, _condition(snapshot, annotation), level, count, seed)


@remembered
def _checked(snapshot: Snapshot, pool: Pool, annotation: str | None, level: float, count: int, seed: int) -> xr.Dataset:
    data, excerpt = snapshot.data, Excerpt.of(snapshot.data)
    plan = Plan.of(snapshot, excerpt, *conditions(snapshot, annotation))
    real, simulated = _summaries(snapshot, pool, excerpt, plan, count, np.random.default_rng(seed))
    tests = {name: test for name in AXES if (test := _test(name, real, simulated[name])) is not None}
    # Bonferroni's rule: each statistic may fail the true model for so many of the data's possible ranks.
    ranks = int(round((1 - level) * (count + 1) / (len(tests) + 1), 6))
    rows = {
        name: (test.data, np.median(test.simulated), 0.0, test.simulated[-ranks], test.p, test.r2)
        for name, test in tests.items()
    }
    escapes = np.sort(simulated["range"])
    staying = (1 + np.sum(escapes < _SELDOM)) / (1 + count)
    rows["range"] = 0.0, np.median(escapes), escapes[ranks - 1], 1.0, staying, np.nan
    table = dict(zip(_COLUMNS, np.array([*rows.values()]).T, strict=True))
    table["passed"] = (table["model_lower"] <= table["data"]) & (table["data"] <= table["model_upper"])
    variables: dict[str, Any] = {name: ("statistic", column) for name, column in table.items()}
    for name, test in tests.items():
        sides = real[name], median(simulated[name]), *bounds(simulated[name], level), test.misses
        for side, values in zip(("data", "model", "lower", "upper", "miss"), sides, strict=True):
            variables[f"{name}_{side}"] = AXES[name], values
    channels = np.array(data.channel_names, np.str_)[excerpt.channels]
    coords = {"statistic": np.array([*rows]), "channel": channels, "channel_from": channels, "label": plan.labels}
    coords |= {"time": plan.times, "lag": plan.lags, "length": plan.lengths}
    attrs = provenance(snapshot, pool) | {"level": level, "simulations": count, "annotation": annotation or ""}
    attrs |= {"steps": int(excerpt.exists.sum()), "inputs": data.n_inputs, "origin": data.lineup.origin}
    found = xr.Dataset(variables, attrs=attrs | ({} if data.bin_width is None else {"bin_width": data.bin_width}))
    found = found.assign_coords({axis: coords[str(axis)] for axis in found.dims})
    return found.assign(summary=summary(found, snapshot.spec))


def _summaries(
    snapshot: Snapshot, pool: Pool, excerpt: Excerpt, plan: Plan, count: int, rng: np.random.Generator
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The data's, and those of the simulations along a first axis."""
    y, leaves, bouts = excerpt.values(snapshot), np.full(excerpt.steps.shape, -1), []
    # The most probable leaf flickers less than any one draw does, so draws are compared with draws.
    for chain in pool.some(MOST_CHAINS):
        leaves[excerpt.exists] = snapshot.store.paths(chain, excerpt.steps[excerpt.exists]).z[-1]
        bouts.append(plan.of_leaves(leaves))
    missing, each = np.isnan(y), []
    for own, z, escaped in replicates(snapshot, pool, excerpt, count, rng):
        own[missing | escaped[..., None]] = np.nan
        of_states = {
            "bout_length": plan.of_leaves(np.where(excerpt.exists & ~escaped, z, -1)),
            "range": escaped[excerpt.exists].mean(),
        }
        with np.errstate(over="ignore", invalid="ignore"):
            each.append(plan.of_values(own) | of_states)
    simulated = {name: np.array([one[name] for one in each]) for name in each[0]}
    finite = {name: np.where(np.isfinite(values), values, np.nan) for name, values in simulated.items()}
    return plan.of_values(y) | {"bout_length": np.mean(bouts, 0)}, finite


def _test(name: str, real: dict[str, Floats], simulated: Floats) -> Distances | None:
    if name == "variance":
        return Distances.of(np.log(real[name]), np.log(simulated))
    if name != "trial_average":
        return Distances.of(real[name], simulated)
    # About each channel's own mean, so that R² is of the time course and not of the channels' levels.
    seen = np.isfinite(real[name])
    level = np.where(seen, real[name], 0).sum((0, 1)) / seen.sum((0, 1)).clip(1)
    spread = np.sqrt(real["variance"])
    return Distances.of((real[name] - level) / spread, (simulated - level) / spread)
