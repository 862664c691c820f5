"""A copy of one chain as it stood at one commit, taken while it may be running."""

from collections.abc import Iterator
from dataclasses import replace

from trslds.store.chunks import Fetch
from trslds.store.journal import Marker, checkpoint_key, fetch_through, marker_key, read_one_commit
from trslds.store.layout import Layout
from trslds.store.objects import Objects, StoreError


def chain_objects(objects: Objects, layout: Layout, chain: int) -> Iterator[tuple[str, bytes]]:
    def read_changing(marker: Marker, fetch: Fetch) -> tuple[Marker, dict[str, bytes | None]]:
        keys = _changing_keys(layout, chain, marker)
        return marker, dict(zip(keys, fetch(keys), strict=True))

    marker, changing = read_one_commit(objects, chain, read_changing)
    for key, content in changing.items():
        if content is None:
            raise StoreError(f"the store is damaged: {key} is missing")
        yield key, content
    fetch = fetch_through(objects, [marker])
    for array in layout.variables.values():
        for block, key in enumerate(array.keys((chain,), marker.draws)):
            yield key, array.encode(array.decode(key, fetch([key])[0])[: marker.draws - block * array.rows])
    yield marker_key(chain), replace(marker, stage="", keys=()).encode()


def _changing_keys(layout: Layout, chain: int, marker: Marker) -> list[str]:
    """The objects that commits replace, where those of the draws only grow."""
    keys = [checkpoint_key(chain), layout.committed.key((), chain)] if marker.iteration else []
    if marker.iteration and layout.parents:
        keys += layout.parents.keys((chain,), layout.parents.shape[1])
    if marker.draws:
        steps = layout.x_mean.shape[1]
        for array in (layout.path_draw, *layout.joint_paths):
            keys += array.keys((chain,), layout.n_paths)
        for array in layout.summaries:
            keys += array.keys((chain,), steps)
        for slot in range(0 if layout.joint_paths else len(marker.path_draws)):
            keys += layout.path_x.keys((chain, slot), steps) + layout.path_z.keys((chain, slot), steps)
    return keys
