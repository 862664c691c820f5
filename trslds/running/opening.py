"""The store that a request leads to: a new one, or the one that an earlier call of the same kind began."""

from trslds.errors import InputError
from trslds.search.rules import resolved, searched_for
from trslds.spec import LENGTH_OPTIONS, Request, Spec
from trslds.store import FitStore, migration
from trslds.store.datasets import Part
from trslds.store.locations import Location
from trslds.trials import Trials


def store_for(
    location: Location | None,
    trials: Trials,
    spec: Spec,
    *,
    replace_annotations: bool = False,
    part: Part | None = None,
) -> FitStore:
    """A store of the same data and options is resumed, and extended if `spec` asks for more draws or chains.

    It keeps its own annotations unless they are to be replaced. Anything else at the location is refused."""
    request = Request.checked(dict(spec))
    if location is not None and FitStore.exists(location):
        store = FitStore.open(location, trials)
        store.resume(_continued(store, request, trials))
        store.data.annotations.save(trials.annotations, replacing=replace_annotations)
        return store
    usual = resolved(request.provisional(), trials)
    asked = request.model_dump(mode="json", include=set(searched_for(request, usual, trials)))
    return FitStore.create(location, trials, usual, asked, part)


def _continued(store: FitStore, request: Request, trials: Trials) -> Spec:
    """The request, resolved as it was when the store was begun; or an error where it asks for another fit."""
    asked, held = store.asked, dict(store.spec)
    # An option that is left open again takes the value that the search found.
    again = [name for name in store.searched if getattr(request, name) == getattr(asked, name)]
    request = request.but(**{name: held[name] for name in again} | migration.kept_defaults(store.attributes, request))
    spec = request.provisional()
    # What is left open meant the paper's model when a store of format 1 was begun.
    spec = resolved(spec if store.layout.proposals else spec.as_published(), trials)
    given = dict(spec) | dict.fromkeys(request.open_sizes, "auto")
    if store.searching:  # what it holds for these is only provisional
        held |= {name: getattr(asked, name) for name in store.searched if name not in again}
    for name in Spec.model_fields:
        old, new = held[name], given[name]
        if (old != new and name not in LENGTH_OPTIONS) or (name in ("draws", "chains") and new < old):
            raise InputError(
                f"{store.location} holds a fit with {name}={old!r}, not {new!r}; "
                "give the same options to go on with it, or a new place",
                "store",
            )
    return spec
