"""From a plan to its stores. This runs in the service's own process, so no lost worker can come back to redo it."""

from collections.abc import Iterator
from typing import NamedTuple

from trslds.interruption import Stop
from trslds.running import memory_needed, search_sweeps
from trslds.spec import Request, Spec
from trslds.store import FitStore, join, load_trials
from trslds.trials import Trials
from trslds_workers.records import Plan

BEST = "best"

# Demands are rounded up to this, so that jobs of about one size share actors.
_MEMORY_STEP = 256 << 20


class Stored(NamedTuple):
    """One fit's store as it was found, without the data."""

    name: str
    location: str
    fold: int | None
    spec: Spec
    wanted: int
    iterations: list[int]
    asked: Spec
    search: int  # about how many sweeps the search for its options takes; none once that has ended


class Prepared(NamedTuple):
    memory: int
    fits: list[Stored]  # a sweep's come by combination, and within that by fold


def check_plan(plan: Plan, trials: Trials) -> int:
    """The bytes that one of the job's actors needs, or InputError if the job cannot run on these data."""
    spec = _provisional(plan).with_family(trials)
    Request.checked(dict(plan.spec)).searched_for(trials)
    specs = [spec]
    if plan.sweep is not None:
        from trslds.selection.plan import combinations, splits

        splits(trials, plan.sweep, spec.seed)
        specs = combinations(spec, plan.sweep)
    return _rounded(max(memory_needed(trials, each.resolved(trials)) for each in specs))


def _provisional(plan: Plan) -> Spec:
    return Request.checked(dict(plan.spec)).provisional()


def _rounded(needed: int) -> int:
    return -(-needed // _MEMORY_STEP) * _MEMORY_STEP


def prepare(plan: Plan, stop: Stop) -> Prepared:
    """Make the stores that are missing, but for a sweep's best fit."""
    trials = load_trials(plan.dataset)
    memory = check_plan(plan, trials)
    if plan.sweep is None:
        return Prepared(memory, [_store(plan, "fit", None, trials, plan.spec)])
    spec = _provisional(plan).with_family(trials)
    fits = []
    for place, stored in _sweep_stores(plan, trials, spec):
        fits.append((place, stored))
        if stop.is_set():
            break
    return Prepared(memory, [stored for _, stored in sorted(fits)])


def _sweep_stores(plan: Plan, trials: Trials, spec: Spec) -> Iterator[tuple[tuple[int, int], Stored]]:
    from trslds.selection.plan import combinations, splits

    assert plan.sweep is not None
    for fold, split in enumerate(splits(trials, plan.sweep, spec.seed)):
        train = split.train
        for index, combination in enumerate(combinations(spec, plan.sweep)):
            yield (index, fold), _store(plan, f"m{index}f{fold}", fold, train, combination)


def prepare_best(plan: Plan, spec: Spec) -> Stored:
    return _store(plan, BEST, None, load_trials(plan.dataset), spec)


def _store(plan: Plan, name: str, fold: int | None, trials: Trials, spec: Spec) -> Stored:
    location = join(plan.location, f"{name}.zarr")
    if FitStore.exists(location):
        # It may have been extended since the plan was made.
        found = FitStore.open(location).spec
        spec = spec.extended(found.draws, found.chains)
    store = FitStore.create(location, trials, spec)
    if fold is None:
        store.extend(plan.draws, plan.chains)
    return Stored(
        name,
        store.location or location,
        fold,
        store.spec,
        store.wanted,
        store.iterations().tolist(),
        spec,
        search_sweeps(store),
    )


def end_search(location: str, found: Spec) -> tuple[Spec, int]:
    """The store's options once it has taken those that were found, and the memory that a chain then needs."""
    store = FitStore.open(location)
    store.end_search(found)
    return store.spec, _rounded(memory_needed(store.trials, store.spec))
