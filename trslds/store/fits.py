"""A posterior in a store: making one, asking for more draws, and reading what its chains have committed."""

import zipfile
from collections.abc import Sequence
from os import PathLike
from typing import IO, NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.model.draw import OF_RECORDINGS, PROPOSALS
from trslds.model.parameters import Parameters
from trslds.spec import LENGTH_OPTIONS, Request, Spec
from trslds.store import hierarchy
from trslds.store.chunks import Array, Fetch, Values, select
from trslds.store.datasets import DataSet, describe
from trslds.store.hierarchy import Attributes
from trslds.store.journal import Marker, fetch_through, read_markers, read_one_commit, settle_all
from trslds.store.layout import Layout
from trslds.store.locations import Location, objects_at
from trslds.store.objects import Memory, Objects
from trslds.store.packing import chain_objects
from trslds.store.searches import found_objects
from trslds.trials import Trials

Which = slice | Sequence[int] | Ints | None

_KIND = "posterior"


class Summary(NamedTuple):
    """One chain's states over its first `draws` draws, with its own leaf labels. NaN while it has none."""

    draws: int
    x_mean: Floats  # (step, latent)
    x_variance: Floats  # (step, latent), with divisor `draws`
    leaf_probability: Floats  # (step, leaf)


class Paths(NamedTuple):
    """A few of one chain's draws of the states, spread over its run."""

    draws: Ints  # (path,), rising
    x: Floats  # (path, step, latent)
    z: Ints  # (path, step)


class FitStore:
    """Reads see whole commits only, and may run in any thread or process while the chains go on."""

    spec: Spec  # while `searching`, the options that are `searched` hold their usual values
    wanted: int  # draws that each chain is to reach; above `spec.draws` when `target_ess` asked for more
    layout: Layout

    def __init__(self, objects: Objects, attributes: Attributes, trials: Trials | None = None) -> None:
        self.objects = objects
        self.location = objects.location
        self.data = DataSet(objects, attributes, trials)
        self._adopt(attributes)

    def _adopt(self, attributes: Attributes) -> None:
        self.attributes = attributes
        self.spec = Spec.stored(attributes["options"])
        self.searched: list[str] = attributes.get("searched", [])
        self.searching: bool = attributes.get("searching", False)
        self.wanted = attributes["wanted_draws"]
        self.layout = Layout(self.spec, self.data, self.wanted, attributes.get("proposals", ()))

    @classmethod
    def create(
        cls, location: Location | None, trials: Trials, spec: Spec, *, replace_annotations: bool = False
    ) -> "FitStore":
        """A new store, in memory if there is no location.

        A store of the same data and options is opened instead, and extended if `spec` asks for more draws.
        It gains the annotations that it lacks, and keeps its own unless they are to be replaced.
        Anything else at the location is refused.
        """
        request = Request.checked(dict(spec))
        spec = request.provisional().with_family(trials)
        objects = Memory() if location is None else objects_at(location)
        described = describe(trials)
        if objects.get(hierarchy.ROOT) is not None:
            store = cls(objects, hierarchy.read_attributes(objects, _KIND), trials)
            store.data.check_same(described)
            store._go_on_with(request, trials)
            settle_all(objects, spec.chains)
            store.data.annotations.save(trials.annotations, replacing=replace_annotations)
            store._tidy()
            return store
        spec = spec.resolved(trials)
        proposals = [*PROPOSALS, *[OF_RECORDINGS] * trials.share_no_channel]
        run = {"seed": spec.seed, "wanted_draws": spec.draws, "proposals": proposals}
        searched = request.searched_for(trials)
        search = {
            "asked": request.model_dump(mode="json", include=set(searched)),
            "searched": searched,
            "searching": bool(searched) or spec.searches_for_start,
        }
        stamp = hierarchy.stamp(_KIND, trials.recordings is not None)
        store = cls(objects, stamp | _model_attributes(spec) | run | search | described, trials)
        # A store in memory refers to the caller's data, and holds no copy.
        hierarchy.create(objects, store.attributes, store._arrays(), () if location is None else store.data.chunks())
        store.data.annotations.save(trials.annotations)
        store._tidy()
        return store

    def _tidy(self) -> None:
        """Searches may be writing until they end, and each chain's next owner tidies its folder."""
        if not self.searching:
            self.objects.tidy(sparing="chains")

    @classmethod
    def open(cls, location: Location) -> "FitStore":
        objects = objects_at(location)
        return cls(objects, hierarchy.read_attributes(objects, _KIND))

    @staticmethod
    def exists(location: Location) -> bool:
        return objects_at(location).get(hierarchy.ROOT) is not None

    def refresh(self) -> None:
        """Learn of an extension made through another `FitStore`. Commits are always seen without this."""
        self._adopt(hierarchy.read_attributes(self.objects, _KIND))

    @property
    def trials(self) -> Trials:
        """The whole recording, read on first use. `data` gives its sizes, names and parts for less."""
        return self.data.trials

    def _arrays(self) -> list[Array]:
        return self.layout.arrays() + self.data.arrays()

    @property
    def asked(self) -> Request:
        """With the searched options as they were given."""
        return Request.checked(dict(self.spec) | self.attributes.get("asked", {}))

    def _go_on_with(self, request: Request, trials: Trials) -> None:
        asked, held = self.asked, dict(self.spec)
        # An option that is left open again takes the value that the search found.
        again = [name for name in self.searched if getattr(request, name) == getattr(asked, name)]
        request = request.but(**{name: held[name] for name in again})
        spec = request.provisional()
        # What is left open meant the paper's model when a store of format 1 was begun.
        spec = (spec if self.layout.proposals else spec.as_published()).resolved(trials)
        given = dict(spec) | dict.fromkeys(request.open_sizes, "auto")
        if self.searching:  # what it holds for these is only provisional
            held |= {name: getattr(asked, name) for name in self.searched if name not in again}
        for name in Spec.model_fields:
            old, new = held[name], given[name]
            if (old != new and name not in LENGTH_OPTIONS) or (name == "draws" and new < old):
                raise InputError(
                    f"{self.location} holds a fit with {name}={old!r}, not {new!r}; "
                    "give the same options to go on with it, or a new place",
                    "store",
                )
        self._rewrite(spec, max(self.wanted, spec.draws))

    def extend(self, draws: int) -> None:
        """Ask each chain for `draws` in all. The options then say so too."""
        self.refresh()
        if draws > self.spec.draws:
            cap = self.spec.max_draws and max(self.spec.max_draws, draws)
            spec = self.spec.but(draws=draws, max_draws=cap)
            self._rewrite(spec, max(self.wanted, draws))

    def want(self, draws: int) -> None:
        """Ask each chain for `draws` in all and leave the options alone, as `target_ess` does."""
        self.refresh()
        self._rewrite(self.spec, max(self.wanted, draws))

    def end_search(self, found: Spec) -> None:
        """Take what the search settled. No chain has begun, so the arrays may change their shapes."""
        self.refresh()
        spec, before = self.spec.but(**{name: getattr(found, name) for name in self.searched}), self._arrays()
        attributes = self.attributes | _model_attributes(spec) | {"searching": False}
        arrays = Layout(spec, self.data, self.wanted, self.layout.proposals).arrays() + self.data.arrays()
        documents, outdated = (dict(hierarchy.member_documents(each)) for each in (arrays, before))
        self.objects.remove([key for key in outdated if key not in documents])
        self.objects.put_many(documents.items() if self.searched else ())
        self.objects.put(hierarchy.ROOT, hierarchy.root_document(attributes, arrays))
        self._adopt(attributes)
        self._tidy()

    def _rewrite(self, spec: Spec, wanted: int) -> None:
        if (spec, wanted) == (self.spec, self.wanted):
            return
        lengths = spec.model_dump(mode="json", include=set(LENGTH_OPTIONS))
        attributes = self.attributes | {"options": self.attributes["options"] | lengths, "wanted_draws": wanted}
        layout = Layout(spec, self.data, wanted, self.layout.proposals)
        self.objects.put_many(hierarchy.member_documents(layout.variables.values()))
        self.objects.put(hierarchy.ROOT, hierarchy.root_document(attributes, layout.arrays() + self.data.arrays()))
        self._adopt(attributes)

    def counts(self) -> Ints:
        """(chain,): the draws committed so far. They never fall."""
        return np.array([marker.draws for marker in self._markers()], np.int64)

    def iterations(self) -> Ints:
        """(chain,): the iterations committed so far, warm-up included."""
        return np.array([marker.iteration for marker in self._markers()], np.int64)

    def _markers(self) -> list[Marker]:
        return read_markers(self.objects, range(self.spec.chains))

    def dimensions(self, name: str) -> tuple[str, ...]:
        """The axes of a variable, beginning with chain and draw."""
        return tuple(axis.removeprefix("own_") for axis in self.layout.variables[name].dimensions)

    def read(self, name: str, chains: Which = None, draws: Which = None) -> Values:
        """(chain, draw, ...) of a variable. Draws count among those that all the chosen chains have."""
        return self.read_many([name], chains, draws)[name]

    def read_many(self, names: Sequence[str], chains: Which = None, draws: Which = None) -> dict[str, Values]:
        """As `read`, with the same draws of every variable."""
        found = self.as_stored(names, chains, draws)
        if "noise_last" in found and (recordings := self.data.recordings) is not None:
            found["noise_last"] = recordings.on_all_channels(found["noise_last"], self.data.offsets[:-1])
        return found

    def as_stored(self, names: Sequence[str], chains: Which, draws: Which) -> dict[str, Values]:
        """As `read_many`, but where trials have channels of their own, with those alone."""
        chosen = select(chains, self.spec.chains, "chain").tolist()
        markers = read_markers(self.objects, chosen)
        rows = select(draws, min((marker.draws for marker in markers), default=0), "draw")
        # Later commits only add rows to a chunk, so whichever version is read holds these.
        fetch = fetch_through(self.objects, markers)
        places = [(chain,) for chain in chosen]
        return {name: self.layout.variables[name].read(fetch, places, rows) for name in names}

    def parameters(self, chains: Which = None, draws: Which = None) -> Parameters:
        """Every parameter, each as (chain, draw, ...)."""
        return Parameters(**self.read_many(self.layout.parameters, chains, draws))

    def summary(self, chain: int, steps: Which = None) -> Summary:
        rows = select(steps, self.data.n_steps, "step")

        def read(marker: Marker, fetch: Fetch) -> Summary:
            if marker.draws == 0:
                return Summary(0, *(np.full((len(rows), *array.row_shape), np.nan) for array in self.layout.summaries))
            return Summary(marker.draws, *(array.read(fetch, [(chain,)], rows)[0] for array in self.layout.summaries))

        return read_one_commit(self.objects, self._chain(chain), read)

    def paths(self, chain: int, steps: Which = None) -> Paths:
        rows = select(steps, self.data.n_steps, "step")

        def read(marker: Marker, fetch: Fetch) -> Paths:
            draws = np.array(marker.path_draws, np.int64)
            slots = [(chain, int(slot)) for slot in np.argsort(draws)]
            x, z = (array.read(fetch, slots, rows) for array in (self.layout.path_x, self.layout.path_z))
            return Paths(np.sort(draws), x, z.astype(np.int64))

        return read_one_commit(self.objects, self._chain(chain), read)

    def _chain(self, chain: int) -> int:
        return int(select([chain], self.spec.chains, "chain")[0])

    def size(self) -> int:
        """Bytes held."""
        return sum(self.objects.sizes().values())

    def delete(self) -> None:
        self.objects.remove([hierarchy.ROOT])
        self.objects.clear()

    def pack(self, target: str | PathLike[str] | IO[bytes]) -> None:
        """Write a zip of the store, which can be opened, and once unpacked resumed. `target` need not seek."""
        with zipfile.ZipFile(target, "w") as archive:
            for chain in range(self.spec.chains):
                for key, content in chain_objects(self.objects, self.layout, chain):
                    archive.writestr(key, content)
            # Only now, so that the arrays are long enough for every draw just packed.
            self.refresh()
            for items in (
                found_objects(self.objects),
                self.data.chunks(),
                self.data.annotations.objects(),
                hierarchy.member_documents(self._arrays()),
            ):
                for key, content in items:
                    archive.writestr(key, content)
            archive.writestr(hierarchy.ROOT, hierarchy.root_document(self.attributes, self._arrays()))


def _model_attributes(spec: Spec) -> Attributes:
    tree = spec.build_tree()
    return {
        "options": spec.model_dump(mode="json"),
        "parents": list(tree.parents),
        "leaf_nodes": tree.leaf_nodes.tolist(),
    }
