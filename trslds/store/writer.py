"""Writing one chain. What ends up stored depends on the draws alone, never on when commits were made."""

import io
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from trslds.model.draw import Draw
from trslds.model.tree import Tree
from trslds.store.chunks import Values
from trslds.store.fits import FitStore
from trslds.store.journal import Journal, checkpoint_key
from trslds.store.migration import migrated_checkpoint
from trslds.store.moments import add_to_counts, add_to_moments
from trslds.store.objects import StoreError

# Finished chunks wait for the commit, and go out side by side with it, unless they come to more than this.
_HELD_BYTES = 1 << 24


class ChainWriter:
    """Takes over a chain at its last commit. Its memory is bounded, however many draws it is given."""

    def __init__(self, store: FitStore, chain: int) -> None:
        self._objects = store.objects
        self._layout, self._spec = store.layout, store.spec
        self._chain = chain
        self._last_steps = store.data.offsets[1:] - 1
        self._journal = Journal(store.objects, chain)
        marker = self._journal.marker
        self.draws = marker.draws
        self._held: dict[str, bytes] = {}
        self._path_draws = list(marker.path_draws)
        self._variables = {name: array for name, array in store.layout.variables.items() if not array.empty}
        self._open_chunks = {name: array.blank() for name, array in self._variables.items()}
        for name, array in self._variables.items():
            if held := self.draws % array.rows:
                rows = np.arange(self.draws - held, self.draws)
                self._open_chunks[name][:held] = store.as_stored([name], [chain], rows)[name][0]
        self._joint_paths = [
            array.read(store.objects.get_many, [(chain,)], np.arange(array.rows))[0] if self.draws else array.blank()
            for array in store.layout.joint_paths
        ]
        if self.draws:
            _, self._x_mean, self._x_variance, shares = store.summary(chain)
            self._leaf_counts = np.rint(shares * self.draws).astype(np.int32)
        else:
            self._x_mean, self._x_variance = np.zeros((2, *store.layout.x_mean.shape[1:]))
            self._leaf_counts = np.zeros(store.layout.leaf_probability.shape[1:], np.int32)

    @property
    def committed_iteration(self) -> int:
        return self._journal.marker.iteration

    def checkpoint(self) -> dict[str, Values] | None:
        """The sampler's state at the last commit, if there was one."""
        if self.committed_iteration == 0:
            return None
        key = checkpoint_key(self._chain)
        try:
            with np.load(io.BytesIO(self._objects.get(key) or b""), allow_pickle=False) as saved:
                return migrated_checkpoint(dict(saved), self._spec)
        except (EOFError, ValueError, zipfile.BadZipFile) as error:
            raise StoreError(f"the store at {self._objects.location} is damaged: {key} cannot be read") from error

    def add(self, draw: Draw) -> None:
        values: dict[str, Any] = draw._asdict() | draw.parameters.as_dict() | dict(draw.ends)
        values |= {"x_last": draw.x[self._last_steps], "z_last": draw.z[self._last_steps]}
        values["acceptance"] = [draw.acceptance.get(name, np.nan) for name in self._layout.proposals]
        for name, array in self._variables.items():
            block, row = divmod(self.draws, array.rows)
            chunk = self._open_chunks[name]
            chunk[row] = values[name]
            if row == array.rows - 1:
                self._hold([(array.key((self._chain,), block), array.encode(chunk))])
                chunk.fill(array.fill)
        self._keep_path(draw)
        self.draws += 1
        self._summarise(draw)

    def _summarise(self, draw: Draw) -> None:
        x = np.ascontiguousarray(draw.x.reshape(self._x_mean.shape).T)
        add_to_moments(self.draws, x, self._x_mean, self._x_variance)
        add_to_counts(draw.z, self._leaf_counts)

    def _keep_path(self, draw: Draw) -> None:
        """Keep every stride-th draw, and double the stride whenever the slots are used up."""
        number = self.draws + 1
        stride = 1 << (self.draws // self._layout.n_paths).bit_length()
        if number % stride:
            return
        if stride == 1:
            self._path_draws.append(self.draws)
        else:
            stale = min(kept for kept in self._path_draws if (kept + 1) % stride)
            self._path_draws[self._path_draws.index(stale)] = self.draws
        slot = self._path_draws.index(self.draws)
        if self._joint_paths:
            self._joint_paths[0][slot], self._joint_paths[1][slot] = draw.x, draw.z
        else:
            self._hold(self._layout.path_x.chunks((self._chain, slot), draw.x))
            self._hold(self._layout.path_z.chunks((self._chain, slot), draw.z))

    def _hold(self, items: Iterable[tuple[str, bytes]]) -> None:
        for key, content in items:
            self._held[key] = content
            if sum(map(len, self._held.values())) > _HELD_BYTES:
                self._journal.stage(self._release())

    def _release(self) -> Iterable[tuple[str, bytes]]:
        held, self._held = self._held, {}
        return held.items()

    def commit(self, iteration: int, checkpoint: Mapping[str, Values], tree: Tree) -> None:
        """Make the draws so far visible, together with the state from which the chain goes on."""
        if not self.committed_iteration and self._layout.parents:
            self._hold(self._layout.parents.chunks((self._chain,), tree.parent_nodes))
        self._journal.stage(self._changes(checkpoint))
        self._journal.commit(iteration, self.draws, self._path_draws)

    def _changes(self, checkpoint: Mapping[str, Any]) -> Iterator[tuple[str, bytes]]:
        layout, place = self._layout, (self._chain,)
        yield from self._release()
        saved = io.BytesIO()
        np.savez(saved, allow_pickle=False, **checkpoint)
        yield checkpoint_key(self._chain), saved.getvalue()
        if self.draws > self._journal.marker.draws:
            for name, array in self._variables.items():
                if self.draws % array.rows:
                    yield array.key(place, self.draws // array.rows), array.encode(self._open_chunks[name])
            yield from layout.x_mean.chunks(place, self._x_mean)
            yield from layout.x_variance.chunks(place, self._x_variance)
            yield from layout.leaf_probability.chunks(place, self._leaf_counts / self.draws)
        if self._path_draws != list(self._journal.marker.path_draws):
            yield from layout.path_draw.chunks(place, np.array(self._path_draws))
            for array, paths in zip(layout.joint_paths, self._joint_paths, strict=True):
                yield from array.chunks(place, paths)
        # Last, for those who read the store as plain Zarr: every draw that it counts is in place before it is.
        yield layout.committed.key((), self._chain), layout.committed.encode(np.array([self.draws]))

    def close(self) -> None:
        """Drop whatever was not committed."""
        self._journal.discard()
