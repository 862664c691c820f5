"""From a plan to its stores. This runs in the service's own process, so no lost worker can come back to redo it."""

from typing import NamedTuple

from trslds.finishing.sweeps import BEST, Candidate, candidates
from trslds.interruption import Stop
from trslds.running import memory_needed, search_sweeps, store_for
from trslds.search.rules import resolved, searched_for
from trslds.selection.options import SurrogateOptions
from trslds.selection.surrogates import Kind, kinds_for, surrogates_of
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
    asked: Spec
    standing: Standing
    data: str  # where all the data lie, of which it may hold a part
    fold: int | None = None
    surrogate: Kind | None = None


class Prepared(NamedTuple):
    memory: int
    fits: list[Stored]  # a sweep's come by combination, and within that by fold


def check_plan(plan: Plan, trials: Trials) -> int:
    """The bytes that one of the job's actors needs, or InputError if the job cannot run on these data."""
    if isinstance(plan.sweep, SurrogateOptions):
        kinds_for(trials, plan.sweep.condition)
    asked = [plan.spec] if plan.sweep is None else [fit.spec for fit in candidates(trials, plan.spec, plan.sweep, {})]
    requests = dict.fromkeys(Request.checked(dict(spec)) for spec in asked)
    usual = {request: resolved(request.provisional(), trials) for request in requests}
    for request, spec in usual.items():
        if request.open_sizes or plan.sweep is None:
            searched_for(request, spec, trials)
    return max(actor_memory(trials, spec) for spec in usual.values())


def actor_memory(trials: Trials, spec: Spec) -> int:
    return -(-memory_needed(trials, spec) // _MEMORY_STEP) * _MEMORY_STEP


def prepare(plan: Plan, stop: Stop) -> Prepared:
    """Make the stores that are missing, but for a sweep's best fit."""
    trials = load_trials(plan.dataset)
    memory = check_plan(plan, trials)
    if plan.sweep is None:
        return Prepared(memory, [_store(plan, "fit", trials, plan.spec)])
    fits = candidates(trials, plan.spec, plan.sweep, surrogates_of(trials, plan.sweep, plan.spec.seed))
    return Prepared(memory, [_candidate_store(plan, fit) for fit in fits if not stop.is_set()])


def prepare_best(plan: Plan, spec: Spec) -> Stored:
    return _store(plan, BEST, load_trials(plan.dataset), spec)


def _candidate_store(plan: Plan, fit: Candidate) -> Stored:
    part = fit.part(plan.location)
    stored = _store(plan, f"m{fit.combination}f{fit.fold}", fit.split.train, fit.spec, part)
    return stored._replace(
        data=part.location if fit.surrogate else plan.dataset, fold=fit.fold, surrogate=fit.surrogate
    )


def _store(plan: Plan, name: str, trials: Trials, spec: Spec, part: Part | None = None) -> Stored:
    location = join(plan.location, f"{name}.zarr")
    if FitStore.exists(location):
        # It may have been extended since the plan was made.
        found = FitStore.open(location).spec
        spec = spec.extended(found.draws, found.chains)
    store = store_for(location, trials, spec, part=part)
    if part is None:
        store.extend(plan.draws, plan.chains)
    return Stored(name, store.location or location, spec, Standing.of(store), plan.dataset)
