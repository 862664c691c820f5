"""A service, as Python sees it."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from trslds.errors import InputError
from trslds.notes import warn_of
from trslds.readers import ReadOptions, read
from trslds.readers.files import needs_its_folder
from trslds.readers.objects.reading import names_or_entries
from trslds.trials import Trials
from trslds_service.client.connection import Connection
from trslds_service.client.fit import RemoteFit
from trslds_service.client.job import RemoteJob
from trslds_service.client.uploads import FilePath, upload_file, upload_trials
from trslds_service.documents import DatasetInfo, Example, JobInfo, State


class Client:
    """The service at `url` (or TRSLDS_URL, or http://127.0.0.1:8000), with its `token` (or TRSLDS_TOKEN).

    A service that you started yourself needs no `token`, and nor does a `url` that carries one.
    Bad data or options raise `trslds.InputError`, as in the library; any other refusal raises `ServiceError`.
    `timeout` bounds the wait for each reply, in seconds.
    """

    def __init__(self, url: str | None = None, token: str | None = None, *, timeout: float | None = None) -> None:
        self._connection = Connection(url, token, timeout)

    def upload(self, source: Any, *, inputs_file: FilePath | None = None, **options: Any) -> DatasetInfo:
        """Make a data set of whatever `trslds.read` takes, with its options. The service reads a file itself.

        A folder is read here, since most of what a sorter leaves in one is not needed, and its trials are sent.
        So is a file whose `annotations` are given as arrays.
        """
        if isinstance(source, Trials) and source.recordings is not None:
            raise InputError("upload each recording by itself, and submit the list of data sets with `combine`", "y")
        names, arrays = names_or_entries(options.get("annotations"))
        checked = ReadOptions.checked(options | {"annotations": names})
        if isinstance(source, str | os.PathLike) and not needs_its_folder(source) and not arrays:
            dataset = upload_file(self._connection, source, inputs_file, checked)
            warn_of(dataset.notes, stacklevel=2)
            return dataset
        name = Path(source).absolute().stem if isinstance(source, str | os.PathLike) else "arrays"
        if not isinstance(source, Trials) or inputs_file or options:
            source = read(source, inputs_file=inputs_file, **options)
        return upload_trials(self._connection, source, name)

    def examples(self) -> list[Example]:
        return [Example.model_validate(item) for item in self._connection.send("GET", "examples").json()["items"]]

    def add_example(
        self, name: str, *, seed: int = 0, trials: int | None = None, steps: int | None = None
    ) -> DatasetInfo:
        """Have the service simulate one of `examples` as a data set."""
        reply = self._connection.send("POST", "examples", name, body={"seed": seed, "trials": trials, "steps": steps})
        return DatasetInfo.model_validate_json(reply.content)

    def datasets(self) -> Iterator[DatasetInfo]:
        """All data sets, newest first."""
        return map(DatasetInfo.model_validate, self._items("datasets"))

    def delete_dataset(self, dataset: DatasetInfo | str) -> None:
        self._connection.send("DELETE", "datasets", _id(dataset))

    def submit(
        self,
        dataset: DatasetInfo | str | Sequence[DatasetInfo | str],
        *,
        idempotency_key: str | None = None,
        **options: Any,
    ) -> RemoteJob:
        """Start a job with the options of `trslds.fit`, or of `trslds.sweep` if one of them is a list.

        With `surrogates=True` it takes those of `trslds.against_surrogates`, and then fits the model to all the data.
        A list of data sets is joined as by `trslds.combine`, whose `channels` is the option `combine` here.
        """
        if idempotency_key is not None and not (idempotency_key.isascii() and idempotency_key.isprintable()):
            raise InputError("idempotency_key must be printable ASCII", "idempotency_key")
        headers = {} if idempotency_key is None else {"Idempotency-Key": idempotency_key}
        ids = _id(dataset) if isinstance(dataset, DatasetInfo | str) else [*map(_id, dataset)]
        reply = self._connection.send("POST", "jobs", body={"dataset": ids} | options, headers=headers)
        return self.job(reply.json()["id"])

    def job(self, job_id: str) -> RemoteJob:
        return RemoteJob(self._connection, job_id)

    def jobs(self, state: State | None = None) -> Iterator[JobInfo]:
        """All jobs, or those in `state`, newest first."""
        return map(JobInfo.model_validate, self._items("jobs", state))

    def fit(self, fit_id: str) -> RemoteFit:
        return RemoteFit(self._connection, fit_id)

    def _items(self, kind: str, state: State | None = None) -> Iterator[Any]:
        cursor = None
        while True:
            page = self._connection.send("GET", kind, query={"cursor": cursor, "state": state}).json()
            yield from page["items"]
            if (cursor := page["next"]) is None:
                return

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<trslds_service.Client {self._connection.url}>"


def _id(dataset: DatasetInfo | str) -> str:
    return dataset.id if isinstance(dataset, DatasetInfo) else dataset
