"""The annotations of a data set or a posterior.

They lie beside the Zarr hierarchy, in an index and an object each. So adding one rewrites nothing that a running chain
or an extension writes, and a store that has none is the same as ever.
"""

import threading
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from trslds.annotations import Annotation, AnnotationInfo
from trslds.errors import InputError
from trslds.store.chunks import Array
from trslds.store.documents import get_document, put_document
from trslds.store.objects import Objects, StoreError

_INDEX = "annotations"
_MOST = 100
# The index is read, changed and written back.
_changing = threading.Lock()


class StoredAnnotations:
    def __init__(self, objects: Objects, n_trials: int, n_steps: int) -> None:
        self._objects = objects
        self._sizes = {"trial": n_trials, "step": n_steps}

    def index(self) -> dict[str, AnnotationInfo]:
        """As it is now, in the order in which they were added."""
        document = get_document(self._objects, _INDEX) or {"annotations": []}
        try:
            found = [AnnotationInfo(**entry | {"labels": tuple(entry["labels"])}) for entry in document["annotations"]]
        except (KeyError, TypeError) as error:
            raise StoreError(f"the store at {self._objects.location} is damaged: {_INDEX}.json is no index") from error
        return {info.name: info for info in found}

    def load(self, info: AnnotationInfo) -> Annotation:
        array = self._array(info)
        numbers = array.read(self._objects.get_many, [()], np.arange(array.rows))[0]
        return Annotation(numbers, info.per, info.labels if info.kind == "labels" else None)

    def load_all(self) -> dict[str, Annotation]:
        return {name: self.load(info) for name, info in self.index().items()}

    def save(self, annotations: Mapping[str, Annotation | None], *, replacing: bool = True) -> None:
        """Add them all or none. None removes one. Nothing is written unless something changes."""
        if not annotations:
            return
        with _changing:
            before = self.index()
            after, chunks = dict(before), list[tuple[str, bytes]]()
            for name, annotation in annotations.items():
                if annotation is None:
                    after.pop(name, None)
                elif replacing or name not in before:
                    after[name] = annotation.info(name)
                    chunks += self._array(after[name]).chunks((), annotation.numbers)
            if len(after) > _MOST:
                raise InputError(f"there would be {len(after)} annotations; the most is {_MOST}", "annotations")
            if after != before:
                self._objects.put_many(chunks)
                put_document(self._objects, _INDEX, {"annotations": [asdict(info) for info in after.values()]})
                self._objects.remove(sorted(self._keys(before) - self._keys(after)))

    def objects(self) -> list[tuple[str, bytes]]:
        """For a copy of the store."""
        with _changing:
            keys = [f"{_INDEX}.json", *sorted(self._keys(self.index()))]
            found = zip(keys, self._objects.get_many(keys), strict=True)
            return [(key, content) for key, content in found if content is not None]

    def _keys(self, index: Mapping[str, AnnotationInfo]) -> set[str]:
        return {self._array(info).key((), 0) for info in index.values()}

    def _array(self, info: AnnotationInfo) -> Array:
        """Named after its content, since a user's name may be no fit name for a file."""
        if not (info.sha256.isalnum() and info.per in self._sizes):
            raise StoreError(f"the store at {self._objects.location} is damaged: {_INDEX}.json is no index")
        size = self._sizes[info.per]
        return Array(f"{_INDEX}/{info.sha256}", (info.per,), (size,), 0, size)
