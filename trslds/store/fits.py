"""A posterior in a store: making one, asking for more draws, and reading what its chains have committed."""

import zipfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from posixpath import relpath
from typing import IO, Any, NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.model.draw import OF_RECORDINGS, PROPOSALS
from trslds.model.drift import Drift
from trslds.model.parameters import Parameters
from trslds.model.tree import Tree
from trslds.plan import Plan, plan_of
from trslds.spec import LENGTH_OPTIONS, Request, Settled, Spec
from trslds.store import hierarchy, migration
from trslds.store.chunks import Array, Fetch, Values, select
from trslds.store.datasets import DataSet, Part, describe, save_trials
from trslds.store.hierarchy import Attributes
from trslds.store.journal import Marker, fetch_through, read_markers, read_one_commit, settle_all
from trslds.store.layout import Layout
from trslds.store.locations import Location, objects_at
from trslds.store.objects import Memory, Objects
from trslds.store.packing import chain_objects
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
    chains: int  # above `spec.chains` when `target_repeatability` asked for more
    shared_start: int  # so many of the first chains began in one tree, as in formats 1 to 3
    layout: Layout

    def __init__(self, objects: Objects, attributes: Attributes, trials: Trials | None = None) -> None:
        self.objects = objects
        self.location = objects.location
        self.data = DataSet(objects, attributes, trials)
        self._adopt(attributes)

    def _adopt(self, attributes: Attributes) -> None:
        self.attributes = attributes = migration.migrated(attributes)
        self.spec = Spec.stored(attributes["options"])
        self.searched: list[str] = attributes.get("searched", [])
        self.searching: bool = attributes.get("searching", False)
        self.layout = Layout(self.data, attributes)
        self.wanted, self.chains = attributes["wanted_draws"], attributes["wanted_chains"]
        self.shared_start = attributes["shared_start"]

    @classmethod
    def create(
        cls,
        location: Location | None,
        trials: Trials,
        spec: Spec,
        asked: Mapping[str, Any] = {},
        part: Part | None = None,
    ) -> "FitStore":
        """A new store for resolved options, in memory if there is no location. Anything that is there is refused.

        `asked` holds, as they were given, the options that a search has still to settle.
        If `trials` are a `part` of a data set, only that is stored.
        """
        objects, described = Memory() if location is None else objects_at(location), describe(trials)
        proposals = [*PROPOSALS, *[OF_RECORDINGS] * trials.share_no_channel]
        run = {"seed": spec.seed, "wanted_draws": spec.draws, "wanted_chains": spec.chains, "proposals": proposals}
        run["plan"] = plan_of(spec, trials.n_inputs, trials.share_no_channel)
        search = {"asked": dict(asked), "searched": sorted(asked), "searching": bool(asked)}
        if part is not None:
            save_trials(part.location, part.whole.with_annotations({}))
            whole = {"location": relpath(part.location, str(location)), "sha256": part.whole.digest()}
            described["part_of"] = whole | {"stretches": part.stretches.tolist()}
        stamp = hierarchy.stamp(_KIND)
        store = cls(objects, stamp | {"options": spec.model_dump(mode="json")} | run | search | described, trials)
        # A store in memory refers to the caller's data, and holds no copy.
        hierarchy.create(objects, store.attributes, store._arrays(), () if location is None else store.data.chunks())
        store.data.annotations.save(trials.annotations)
        store._tidy()
        return store

    def _tidy(self) -> None:
        """Each chain's next owner tidies its folder."""
        self.objects.tidy(sparing="chains")

    @classmethod
    def open(cls, location: Location, trials: Trials | None = None) -> "FitStore":
        """With `trials`, a store of other data is refused."""
        objects = objects_at(location)
        store = cls(objects, hierarchy.read_attributes(objects, _KIND), trials)
        if trials is not None:
            store.data.check_same(describe(trials))
        return store

    @staticmethod
    def exists(location: Location) -> bool:
        return objects_at(location).get(hierarchy.ROOT) is not None

    def refresh(self) -> None:
        """Learn of an extension made through another `FitStore`. Commits are always seen without this."""
        if (attributes := migration.migrated(hierarchy.read_attributes(self.objects, _KIND))) != self.attributes:
            self._adopt(attributes)

    @property
    def trials(self) -> Trials:
        """The whole recording, read on first use. `data` gives its sizes, names and parts for less."""
        return self.data.trials

    @cached_property
    def drift(self) -> Drift:
        """Without one, the recording is not read."""
        return self.spec.build_drift(self.trials) if self.spec.drifts else Drift(0, np.zeros(self.data.n_channels), 0)

    def detrended(self) -> Trials:
        """The recording less its drift: what the state and the channels' noise explain."""
        return self.drift.removed(self.trials)

    @property
    def plan(self) -> Plan:
        """A store of an earlier format kept none, and goes on under today's."""
        return self.attributes.get("plan") or self._plan_of(self.spec)

    def _plan_of(self, spec: Spec) -> Plan:
        return plan_of(spec, self.data.n_inputs, OF_RECORDINGS in self.layout.proposals)

    def _arrays(self) -> list[Array]:
        return self.layout.arrays() + self.data.arrays()

    @property
    def asked(self) -> Request:
        """With the searched options as they were given."""
        return Request.checked(dict(self.spec) | self.attributes.get("asked", {}))

    def resume(self, spec: Spec) -> None:
        """Go on to the lengths of `spec`, and finish what writers that died left half done."""
        self._lengthen(spec)
        settle_all(self.objects, self.chains)
        self._tidy()

    def check_extension(self, draws: int | None, chains: int | None) -> None:
        """Refuse totals that would add nothing."""
        self.refresh()
        fewest, ended = int(self.counts().min()), int((self.counts() >= self.wanted).sum())
        if draws is None and chains is None:
            raise InputError("give the new total of draws for each chain, or of chains, or both", "draws")
        if draws is not None and draws <= fewest - (chains is not None):
            raise InputError(
                f"draws is the new total for each chain, and must be above the {fewest} they have", "draws"
            )
        if chains is not None and chains <= ended - (draws is not None and draws > fewest):
            raise InputError(f"chains is the new total, and must be above the {ended} that have ended", "chains")

    def extend(self, draws: int | None = None, chains: int | None = None) -> None:
        """Ask for at least `chains` in all, each with at least `draws` in all. The options then say so too."""
        self.refresh()
        self._lengthen(self.spec.extended(draws, chains))

    def want(self, draws: int, chains: int) -> None:
        """As `extend`, but leave the options alone, as `target_ess` and `target_repeatability` do."""
        self.refresh()
        self._lengthen(self.spec, draws, chains)

    def end_search(self, found: Settled) -> None:
        """Take what the search settled. No chain has begun, so the arrays may change their shapes."""
        self.refresh()
        if not self.searching:
            return
        attributes = self.attributes
        attributes = attributes if self.iterations().any() else migration.before_any_chain(attributes)
        chosen = {name: getattr(found.spec, name) for name in attributes["searched"]}
        spec = Spec.stored(attributes["options"]).but(**chosen)
        settled = {"options": spec.model_dump(mode="json"), "plan": self._plan_of(spec), "searching": False}
        self._rewrite(attributes | settled | {"repeating_size": found.repeating_size})

    def _lengthen(self, spec: Spec, draws: int = 0, chains: int = 0) -> None:
        draws, chains = max(draws, spec.draws, self.wanted), max(chains, spec.chains, self.chains)
        if (spec, draws, chains) != (self.spec, self.wanted, self.chains):
            options = self.attributes["options"] | spec.model_dump(mode="json", include=set(LENGTH_OPTIONS))
            self._rewrite(self.attributes | {"options": options, "wanted_draws": draws, "wanted_chains": chains})

    def _rewrite(self, attributes: Attributes) -> None:
        arrays = Layout(self.data, attributes).arrays() + self.data.arrays()
        documents, before = (dict(hierarchy.member_documents(each)) for each in (arrays, self._arrays()))
        self.objects.remove([key for key in before if key not in documents])
        self.objects.put_many(documents.items())
        self.objects.put(hierarchy.ROOT, hierarchy.root_document(attributes, arrays))
        self._adopt(attributes)

    def counts(self) -> Ints:
        """(chain,): the draws committed so far. They never fall."""
        return np.array([marker.draws for marker in self._markers()], np.int64)

    def iterations(self) -> Ints:
        """(chain,): the iterations committed so far, warm-up included."""
        return np.array([marker.iteration for marker in self._markers()], np.int64)

    def _markers(self) -> list[Marker]:
        return read_markers(self.objects, range(self.chains))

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
        chosen = select(chains, self.chains, "chain").tolist()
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

    def leaf_probability(self, chain: int, steps: Which = None) -> Floats:
        """That part of the `summary` of a chain that has draws."""
        rows = select(steps, self.data.n_steps, "step")

        def read(_: Marker, fetch: Fetch) -> Floats:
            return np.asarray(self.layout.leaf_probability.read(fetch, [(chain,)], rows)[0])

        return read_one_commit(self.objects, self._chain(chain), read)

    def paths(self, chain: int, steps: Which = None) -> Paths:
        rows = select(steps, self.data.n_steps, "step")

        def read(marker: Marker, fetch: Fetch) -> Paths:
            draws = np.array(marker.path_draws, np.int64)
            order, arrays = np.argsort(draws), (self.layout.path_x, self.layout.path_z)
            if self.layout.joint_paths:
                x, z = (array.read(fetch, [(chain,)], order)[0].take(rows, 1) for array in arrays)
            else:
                x, z = (array.read(fetch, [(chain, slot) for slot in order.tolist()], rows) for array in arrays)
            return Paths(np.sort(draws), x, z.astype(np.int64))

        return read_one_commit(self.objects, self._chain(chain), read)

    def tree(self, chain: int) -> Tree:
        """Of a chain that has made a commit."""
        if self.spec.tree != "auto" or (array := self.layout.parents) is None:
            return self.spec.build_tree()
        fetch = fetch_through(self.objects, read_markers(self.objects, [self._chain(chain)]))
        return Tree(tuple(array.read(fetch, [(chain,)], np.arange(array.shape[1]))[0].tolist()))

    def _chain(self, chain: int) -> int:
        return int(select([chain], self.chains, "chain")[0])

    def size(self) -> int:
        """Bytes held."""
        return sum(self.objects.sizes().values())

    def delete(self) -> None:
        self.objects.remove([hierarchy.ROOT])
        self.objects.clear()

    def pack(self, target: str | PathLike[str] | IO[bytes]) -> None:
        """Write a zip of the store, which can be opened, and once unpacked resumed. `target` need not seek."""
        with zipfile.ZipFile(target, "w") as archive:
            for chain in range(self.chains):
                for key, content in chain_objects(self.objects, self.layout, chain):
                    archive.writestr(key, content)
            # Only now, so that the arrays are long enough for every draw just packed.
            self.refresh()
            whole = self
            if "part_of" in self.attributes:
                own = {name: value for name, value in self.attributes.items() if name != "part_of"}
                whole = FitStore(self.objects, own, self.trials)
            for items in (
                migration.search_records(self.objects),
                whole.data.chunks(),
                self.data.annotations.objects(),
                hierarchy.member_documents(whole._arrays()),
            ):
                for key, content in items:
                    archive.writestr(key, content)
            archive.writestr(hierarchy.ROOT, hierarchy.root_document(whole.attributes, whole._arrays()))
