"""From a plan to its stores. This runs in the service's own process, so no lost worker can come back to redo it."""

from typing import NamedTuple

from trslds.finishing.sweeps import BEST, candidates
from trslds.interruption import Stop
from trslds.running import memory_needed, search_sweeps
from trslds.spec import Request, Spec
from trslds.store import FitStore, Part, join, load_trials
from trslds.trials import Trials
from trslds_workers.records import Plan

# Demands are rounded up to this, so that jobs of about one size share actors.
_MEMORY_STEP = 256 << 20


class Standing(NamedTuple):
    """How far a store has come."""

    spec: Spec
    wanted: int
    iterations: list[int]
    search: int  # about how many sweeps the search for its options takes; none once that has ended

    @classmethod
    def of(cls, store: FitStore) -> "Standing":
        return cls(store.spec, store.wanted, store.iterations().tolist(), search_sweeps(store))


class Stored(NamedTuple):
    """One fit's store as it was found, without the data."""

    name: str
    location: str
    fold: int | None
    asked: Spec
    standing: Standing


class Prepared(NamedTuple):
    memory: int
    fits: list[Stored]  # a sweep's come by combination, and within that by fold


def check_plan(plan: Plan, trials: Trials) -> int:
    """The bytes that one of the job's actors needs, or InputError if the job cannot run on these data."""
    asked = [plan.spec] if plan.sweep is None else [fit.spec for fit in candidates(trials, plan.spec, plan.sweep)]
    requests = dict.fromkeys(Request.checked(dict(spec)) for spec in asked)
    for request in requests:
        if request.open_sizes or plan.sweep is None:
            request.searched_for(trials)
    return max(actor_memory(trials, request.provisional().resolved(trials)) for request in requests)


def actor_memory(trials: Trials, spec: Spec) -> int:
    return -(-memory_needed(trials, spec) // _MEMORY_STEP) * _MEMORY_STEP


def prepare(plan: Plan, stop: Stop) -> Prepared:
    """Make the stores that are missing, but for a sweep's best fit."""
    trials = load_trials(plan.dataset)
    memory = check_plan(plan, trials)
    if plan.sweep is None:
        return Prepared(memory, [_store(plan, "fit", trials, plan.spec)])
    fits = [
        _store(plan, f"m{fit.combination}f{fit.fold}", fit.split.train, fit.spec, fit.fold, fit.part(plan.location))
        for fit in candidates(trials, plan.spec, plan.sweep)
        if not stop.is_set()
    ]
    return Prepared(memory, fits)


def prepare_best(plan: Plan, spec: Spec) -> Stored:
    return _store(plan, BEST, load_trials(plan.dataset), spec)


def _store(
    plan: Plan, name: str, trials: Trials, spec: Spec, fold: int | None = None, part: Part | None = None
) -> Stored:
    location = join(plan.location, f"{name}.zarr")
    if FitStore.exists(location):
        # It may have been extended since the plan was made.
        found = FitStore.open(location).spec
        spec = spec.extended(found.draws, found.chains)
    store = FitStore.create(location, trials, spec, part=part)
    if fold is None:
        store.extend(plan.draws, plan.chains)
    return Stored(name, store.location or location, fold, spec, Standing.of(store))
