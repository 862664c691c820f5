"""Data sets. Each is read and stored by a process of its own, so that no file can take the service down."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from trslds import store
from trslds.annotations import Annotation
from trslds.annotations.entries import LONGEST_TEXT
from trslds.annotations.matching import check_same_trials
from trslds.errors import InputError
from trslds.readers import ReadOptions, read_file
from trslds.trials import Trials
from trslds_service import isolation
from trslds_service.documents import UNDER_WAY, Combination, DatasetInfo, Page
from trslds_service.keeping import storing
from trslds_service.keeping.home import Home, new_id, now
from trslds_service.keeping.uploads import LONGEST_NAME, Upload, save_together
from trslds_service.problems import Problem
from trslds_service.settings import Limits

log = logging.getLogger(__name__)


class Datasets:
    def __init__(self, home: Home, limits: Limits) -> None:
        self._home = home
        self._limits = limits
        isolation.prepare([storing.__name__, "pandas", "scipy.io"])

    def add_upload(self, files: list[Upload], inputs: Upload | None, options: ReadOptions) -> DatasetInfo:
        with TemporaryDirectory(prefix="upload-", dir=self._home.incoming) as folder:
            name = save_together(files, place := Path(folder, "file"))
            read = partial(
                read_file,
                place,
                options,
                name=name,
                max_bytes=self._limits.unpacked_bytes,
                inputs_path=inputs.save(Path(folder, "inputs")) if inputs else None,
                inputs_name=inputs.label if inputs else None,
            )
            return self._add(name, read)

    def add_example(self, name: str, seed: int, trials: int | None, steps: int | None) -> DatasetInfo:
        return self._add(name, partial(storing.simulated, name, seed, trials, steps))

    def add_combined(self, parts: Combination) -> DatasetInfo:
        if len(set(parts.datasets)) < len(parts.datasets):
            raise InputError("dataset names a data set twice", "dataset")
        names = [Path(self.get(each).name).stem for each in parts.datasets]
        # Programs such as Suite2p give every day's file the same name.
        names = [(name + f" ({at + 1})" * (names.count(name) > 1))[-LONGEST_TEXT:] for at, name in enumerate(names)]
        usable = len(set(names)) == len(names) and all(name and name.isprintable() for name in names)
        places = [self._home.location("datasets", each) for each in parts.datasets]
        named = dict(zip(names if usable else parts.datasets, places, strict=True))
        try:
            read = partial(storing.combined, named, parts.channels, parts.align_by)
            return self._add(" + ".join(named)[:LONGEST_NAME], read, parts)
        except InputError as error:
            error.field = {"channels": "combine", "align_by": "align_by"}.get(error.field or "", "dataset")
            raise

    def _add(self, name: str, read: Callable[[], Trials], parts: Combination | None = None) -> DatasetInfo:
        dataset_id, limits = new_id(), self._limits
        location = self._home.location("datasets", dataset_id)
        self._home.disown("datasets", dataset_id)
        try:
            work = partial(storing.store_recording, read, location)
            with self._reading(*(parts.datasets if parts else ())):
                summary = isolation.isolated(work, memory=limits.reading_bytes, seconds=limits.reading_seconds)
        except Exception as error:
            with suppress(store.StoreError):  # then the next start clears it
                self._home.clear("datasets", dataset_id)
            raise self._explained(name, error) from error.__cause__
        facts = dict(summary) | {"combination": parts}
        info = DatasetInfo(id=dataset_id, name=name, created=now(), disk_bytes=store.size(location), **facts)
        with self._home.database.transaction() as database:
            row = (dataset_id, info.model_dump_json(), info.disk_bytes)
            database.execute("INSERT INTO datasets (id, document, bytes) VALUES (?, ?, ?)", row)
            database.execute("DELETE FROM litter WHERE place = ?", (f"datasets/{dataset_id}",))
        log.info("data set stored", extra={"dataset": dataset_id, "steps": info.steps, "channels": info.channels})
        return info

    def _explained(self, name: str, error: Exception) -> Exception:
        match error:
            case MemoryError():
                limit = f"reading_bytes is {self._limits.reading_bytes:,}"
                return Problem(413, f"reading {name!r} ran out of memory (the limit {limit})", "file")
            case TimeoutError():
                limit = f"reading_seconds of {self._limits.reading_seconds}"
                return Problem(413, f"reading {name!r} took longer than the limit {limit}", "file")
            case isolation.Crashed():
                return Problem(422, f"the reader crashed on {name!r} ({error}): the file may be damaged", "file")
            case InputError() | OSError() | Problem():
                return error
        log.error("a reader failed", exc_info=error)
        return Problem(422, f"{name!r} could not be read ({type(error).__name__}): the file may be damaged", "file")

    def get(self, dataset_id: str) -> DatasetInfo:
        if not (rows := self._home.database.rows("SELECT document FROM datasets WHERE id = ?", dataset_id)):
            raise Problem(404, f"there is no data set {dataset_id!r}", "dataset")
        return DatasetInfo.model_validate_json(rows[0]["document"])

    def exists(self, dataset_id: str) -> bool:
        return bool(self._home.database.rows("SELECT 1 FROM datasets WHERE id = ?", dataset_id))

    @contextmanager
    def _reading(self, *dataset_ids: str) -> Iterator[None]:
        """What was read of a data set that was deleted meanwhile may be cut short, so that ends in a 404."""
        try:
            yield
        finally:
            for dataset_id in dataset_ids:
                self.get(dataset_id)

    def trials(self, dataset_id: str) -> Trials:
        with self._reading(dataset_id):
            return store.load_trials(self._home.location("datasets", self.get(dataset_id).id))

    def annotations_for(self, dataset_id: str, fitted: store.DataSet) -> dict[str, Annotation]:
        """Those of a data set whose trials are as long as the `fitted` ones."""
        with self._reading(dataset_id):
            data = store.DataSet.open(self._home.location("datasets", self.get(dataset_id).id))
            found, lengths = data.annotations.load_all(), data.lengths
        if not found:
            raise InputError("this data set has no annotations; upload it with the field `annotations`", "dataset")
        check_same_trials(found, lengths, fitted.lengths, "dataset")
        return found

    def page(self, limit: int, cursor: int | None) -> Page[DatasetInfo]:
        rows, following = self._home.database.page("datasets WHERE TRUE", limit, cursor)
        return Page(items=[DatasetInfo.model_validate_json(row["document"]) for row in rows], next=following)

    def delete(self, dataset_id: str) -> None:
        """Finished fits hold their own copy of the data, so they go on answering."""
        with self._home.lock:
            self.get(dataset_id)
            statement = "SELECT id FROM jobs WHERE dataset = ? AND state IN (?, ?)"
            if users := self._home.database.rows(statement, dataset_id, *UNDER_WAY):
                raise Problem(409, f"job {users[0]['id']} is using this data set: wait for it, or cancel it", "dataset")
            self._home.disown("datasets", dataset_id)
        self._home.clear("datasets", dataset_id)
        log.info("data set deleted", extra={"dataset": dataset_id})
