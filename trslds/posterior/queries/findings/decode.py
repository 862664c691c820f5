"""How well an annotation can be read from the latent state."""

from typing import Any

import numpy as np
import xarray as xr

from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.estimates import standardised
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.findings.relate import OF_THE_TEST, Shuffles, Tested, cost_of_test, tested
from trslds.posterior.queries.replies import Vector
from trslds.posterior.queries.states import state_summary
from trslds.posterior.recordings.groups import units_of
from trslds.posterior.recordings.pinning import mixed_frames
from trslds.posterior.relating.comparison import MOST_STEPS
from trslds.posterior.relating.filtered import filtered_states, filtering_work
from trslds.posterior.relating.timing import TimeCourse, by_lag, by_time, lags_of, window_ends
from trslds.posterior.relating.words import SIGNIFICANT, decoding
from trslds.posterior.results import dataset, time_unit
from trslds.posterior.snapshot import Snapshot

# What scoring one window costs, however few the trials. It was measured.
_ANY_WINDOW = 4000


class Decoding(Tested):
    """For an annotation of trials it has `threshold` and `latency`, and for one of steps `best_lag`."""

    timed_score: Vector
    """(time) for an annotation of trials, from the state at that time alone; (lag) for one of steps."""


def _cost(snapshot: Snapshot, name: str, filtered: bool, shuffles: int, **_: Any) -> Cost:
    info, data, latent = snapshot.annotation(name, "name"), snapshot.data, snapshot.spec.latent_dim
    columns = max(len(info.labels), 1) + latent
    if info.per == "trial":
        points = len(window_ends(data))
        own = shuffles * points * (_ANY_WINDOW + data.n_trials * columns)
    else:
        points = len(lags_of(data))
        own = (2 * shuffles + points) * min(data.n_steps, MOST_STEPS) * columns * (1 + latent // 8)
    work, filtering = cost_of_test(snapshot, name, shuffles, latent).work + own, filtered * filtering_work(snapshot)
    return Cost(shuffles + points + 9, work + filtering, "shuffles", "filtered" if filtering > work else None)


@query(Decoding, _cost, table=Rows(("time", "lag"), in_every_row=(*OF_THE_TEST, "threshold", "latency", "best_lag")))
def decode(
    snapshot: Snapshot,
    name: str,
    *,
    filtered: bool = False,
    shuffles: Shuffles = 199,
    seed: Index = 0,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """An annotation read linearly from the latent state: a held-out `score`, `chance` and `p`, and `timed_score`.

    Args:
        name: The annotation.
        filtered: Use the states that each step's past alone gives, so that a latency or a lag is causal.
        shuffles: The false pairings behind `chance` and `p`, which cannot fall below 1 / (1 + shuffles).
    """
    pool, data, step, rng = (
        pool_of(snapshot, chains),
        snapshot.data,
        time_unit(snapshot)[0],
        np.random.default_rng(seed),
    )
    annotation = data.annotations.load(snapshot.annotation(name, "name"))
    x = (
        filtered_states(snapshot, pool, seed)
        if filtered
        else state_summary(snapshot, pool, np.arange(data.n_steps)).x_mean
    )
    x = np.nan_to_num(standardised(x))
    variables, attrs = tested(snapshot, pool, name, annotation, x, x.shape[1], shuffles, seed)
    testable, related = np.isfinite(variables["p"]), variables["p"] < SIGNIFICANT
    if annotation.per == "trial":
        ends, (units, _) = window_ends(data), units_of(snapshot, name, annotation) or (np.arange(data.n_trials), "")
        course = TimeCourse(np.full(len(ends), np.nan), np.nan)
        if testable:
            course = by_time(annotation, x, data, units, shuffles, rng)
        telling, attrs["origin"] = ends[course.scores > course.threshold], data.lineup.origin
        latency = attrs["origin"] + step * telling[0] if related and len(telling) else np.nan
        variables |= {"timed_score": ("time", course.scores), "threshold": course.threshold, "latency": latency}
        coords = {"time": ends}
    else:
        coords = {"lag": lags_of(data)}
        scores = by_lag(annotation, x, data, rng) if testable else np.full(len(coords["lag"]), np.nan)
        best = step * coords["lag"][scores.argmax()] if np.isfinite(scores).all() else np.nan
        variables |= {"timed_score": ("lag", scores), "best_lag": best}
    found = dataset(
        snapshot, variables, coords, attrs | {"filtered": int(filtered), "time_unit": time_unit(snapshot)[1]}
    )
    return found.assign(summary=f"{decoding(found)} {mixed_frames(snapshot, pool)}".strip())
