"""From the options that a user gave to a store that chains can run into."""

from trslds.numerics.blas import one_blas_thread
from trslds.spec import Request, Spec
from trslds.store import FitStore
from trslds.store.locations import Location
from trslds.trials import Trials


def create_fit(location: Location | None, trials: Trials, spec: Spec, threads: int) -> FitStore:
    """As `FitStore.create`, after any search. A fit that is already there keeps what its own search found."""
    request = Request.checked(dict(spec))
    spec, searched = request.provisional(), request.searched
    if searched and location is not None and FitStore.exists(location):
        stored = FitStore.open(location)
        if stored.attributes.get("searched") == searched:
            names = {*searched, *["tree"] * ("leaves" in searched), *["priors"] * ("dwell" in searched)} - {"dwell"}
            spec = spec.but(**{name: getattr(stored.spec, name) for name in names})
    elif searched:
        # Imported here, so that a process that only schedules or reads starts sooner.
        from trslds.search.sizes import search

        with one_blas_thread():
            spec = search(trials, request, threads)
    return FitStore.create(location, trials, spec, searched)
