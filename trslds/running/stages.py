"""What each task of the search does, and how a chain starts from its result."""

import zlib
from collections.abc import Callable

import numpy as np

from trslds.filtering.paths import find_path
from trslds.model.agreement import ALIKE, agreement
from trslds.model.state import State
from trslds.model.units import Units
from trslds.running.checkpoint import restore_position, save_position
from trslds.sampler.failures import reported
from trslds.sampler.problem import Problem
from trslds.search.dwell import with_dwell
from trslds.search.first_state import dispersed
from trslds.search.linear import linear_run, linear_search
from trslds.search.pilot import Pilot, Run, excerpt
from trslds.search.sizes import learnt_lam, settle_options
from trslds.search.trees import TreeSearch
from trslds.spec import MAX_LATENT_DIM
from trslds.store import FitStore
from trslds.store.searches import (
    BEST,
    OPTIONS,
    Found,
    independent_searches,
    read_found,
    rematches,
    search_index,
    search_name,
    start_name,
)


def carry_out(store: FitStore, name: str, tick: Callable[[int], None]) -> Found:
    # Chains' streams have keys of one number, so these are others.
    seeds = np.random.SeedSequence(store.spec.seed, spawn_key=(0, zlib.crc32(name.encode())))
    pilot = Pilot(np.random.default_rng(seeds), store.spec.warmup, tick)
    units = Units.of(store.trials, store.spec.build_family().counts)
    with reported(f"the search ({name})"):
        if name == OPTIONS:
            data, _ = excerpt(store.trials, MAX_LATENT_DIM if "latent_dim" in store.searched else store.spec.latent_dim)
            return Found(settle_options(pilot, data, units, store.asked, store.spec, store.searched))
        spec = options.spec if (options := read_found(store.objects, OPTIONS)) else store.spec
        data, steps = excerpt(store.trials, spec.latent_dim)
        problem = Problem(data, spec, units)
        search, rival = TreeSearch(pilot, problem, "tree" in store.searched), ""
        if name == BEST:
            run, rival = _join(store, problem, search)
            run = with_dwell(pilot, run) if "priors" in store.searched else run
            spec = run.problem.spec.but(lam=learnt_lam(pilot, run)) if "lam" in store.searched else run.problem.spec
        elif name != (own := search_name(index := search_index(name))):
            run = _rematch(store, problem, search, own)
            spec = run.problem.spec
        elif spec.leaves == 1:
            run = linear_search(pilot, problem, index)
        else:
            run = search.improve(search.race(linear_run(pilot, problem, predictive=index % 2 == 1)))
            run = search.any_nesting(search.filled(run)) if pilot.thorough else run
            spec = run.problem.spec
    return Found(spec, steps, run.labels, run.score, run.spread, save_position(run.state, run.tuning), rival)


def _ranked(records: dict[str, Found]) -> dict[str, Found]:
    return dict(sorted(records.items(), key=lambda record: -record[1].score))


def _resumed(store: FitStore, problem: Problem, name: str) -> Run:
    found = read_found(store.objects, name)
    assert found is not None
    own = problem.but(tree=found.spec.tree)
    return Run(own, *restore_position(own, found.state), found.labels)


def _rematch(store: FitStore, problem: Problem, search: TreeSearch, name: str) -> Run:
    best = next(iter(_ranked(independent_searches(store.objects))))
    return search.rematch(_resumed(store, problem, name), None if name == best else _resumed(store, problem, best))


def _join(store: FitStore, problem: Problem, search: TreeSearch) -> tuple[Run, str]:
    """The best tree, improved by the others' parts; and the name of one that is as good, but has other leaves."""
    first, *others = trees = _ranked(rematches(store.objects) or independent_searches(store.objects))
    run = search.improve(_resumed(store, problem, first), [trees[name].labels for name in others])
    best = Found(run.problem.spec, score=run.score, spread=run.spread)
    rivals = (
        name
        for name in (first, *others)
        # A store has room for one shape of tree.
        if trees[name].spec.build_tree() == run.problem.tree
        and trees[name].ties_with(best)
        and agreement(trees[name].labels, run.labels)[0] < ALIKE
    )
    return run, next(rivals, "")


def found_for(store: FitStore, chain: int) -> Found | None:
    """With one leaf, the chains take turns at all searches that fit about as well, so that R-hat compares those."""
    if best := read_found(store.objects, BEST):
        return read_found(store.objects, start_name(best, chain))
    ranked = _ranked(independent_searches(store.objects))
    good = [name for name, found in ranked.items() if found.ties_with(next(iter(ranked.values())))]
    return read_found(store.objects, good[chain % len(good)]) if good else None


def chain_start(rng: np.random.Generator, problem: Problem, found: Found | None) -> State:
    """A chain's start, somewhere in the basin of a tree that was found. Without one, it searches by itself."""
    data, _ = excerpt(problem.trials, problem.latent)
    part = problem if data is problem.trials else Problem(data, problem.spec, problem.units, problem.threads)
    if found is not None:
        state = restore_position(part, found.state)[0]
    else:
        run = linear_run(pilot := Pilot(rng, problem.spec.warmup), part, predictive=rng.random() < 0.5)
        state = (TreeSearch(pilot, part, False).race(run) if problem.leaves > 1 else run).state
    # The search may have settled λ after it left the state.
    state = dispersed(rng, part, state._replace(scales=state.scales._replace(lam=problem.spec.lam)))
    return state if part is problem else find_path(rng, problem, state)
