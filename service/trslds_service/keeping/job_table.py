"""Jobs as the database holds them."""

import json
import sqlite3
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from pydantic import Field

from trslds.selection.options import SurrogateOptions, SweepOptions
from trslds.spec import Request, Spec
from trslds_service.documents import UNDER_WAY, JobKind, State, Status
from trslds_service.keeping.database import Database


class StoredStatus(Status):
    places: dict[str, str] = Field(default_factory=dict)
    """Each fit's place, as what follows the job's location."""


class JobRecord(NamedTuple):
    id: str
    dataset: str
    created: datetime
    spec: Spec
    sweep: SweepOptions | None
    extended_draws: int | None = None
    extended_chains: int | None = None
    cancel_asked: bool = False
    status: StoredStatus = StoredStatus()
    disk_bytes: int = 0

    @property
    def kind(self) -> JobKind:
        return "fit" if self.sweep is None else "surrogates" if isinstance(self.sweep, SurrogateOptions) else "sweep"

    @property
    def draws(self) -> int:
        return self.extended_draws or self.spec.draws

    @property
    def chains(self) -> int:
        return self.extended_chains or self.spec.chains


def _record(row: sqlite3.Row) -> JobRecord:
    sweep = row["sweep"] and json.loads(row["sweep"])
    return JobRecord(
        row["id"],
        row["dataset"],
        datetime.fromisoformat(row["created"]),
        Request.stored(json.loads(row["spec"])),
        sweep and (SurrogateOptions if "surrogates" in sweep else SweepOptions).model_validate(sweep),
        row["extended_draws"],
        row["extended_chains"],
        bool(row["cancel_asked"]),
        StoredStatus.model_validate_json(row["status"]),
        row["bytes"],
    )


class JobTable:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, job: JobRecord, key: str | None) -> None:
        self._database.rows(
            "INSERT INTO jobs (id, dataset, created, spec, sweep, idempotency_key, state, status)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            job.id,
            job.dataset,
            job.created.isoformat(),
            job.spec.model_dump_json(),
            job.sweep and job.sweep.model_dump_json(),
            key,
            job.status.state,
            job.status.model_dump_json(),
        )

    def get(self, job_id: str) -> JobRecord | None:
        return next(map(_record, self._database.rows("SELECT * FROM jobs WHERE id = ?", job_id)), None)

    def with_key(self, key: str | None) -> JobRecord | None:
        return next(map(_record, self._database.rows("SELECT * FROM jobs WHERE idempotency_key = ?", key)), None)

    def under_way(self) -> list[JobRecord]:
        rows = self._database.rows("SELECT * FROM jobs WHERE state IN (?, ?) ORDER BY number", *UNDER_WAY)
        return [_record(row) for row in rows]

    def page(
        self, limit: int, cursor: int | None, state: State | None, dataset: str | None = None
    ) -> tuple[list[JobRecord], int | None]:
        chosen = "jobs WHERE state = coalesce(?, state) AND dataset = coalesce(?, dataset)"
        rows, following = self._database.page(chosen, limit, cursor, state, dataset)
        return [_record(row) for row in rows], following

    def counts(self) -> dict[str, int]:
        return {row[0]: row[1] for row in self._database.rows("SELECT state, count(*) FROM jobs GROUP BY state")}

    def set_status(self, job_id: str, status: StoredStatus) -> None:
        statement = "UPDATE jobs SET state = ?, status = ?, bytes_final = 0 WHERE id = ?"
        self._database.rows(statement, status.state, status.model_dump_json(), job_id)

    def ask_cancel(self, job_id: str) -> None:
        self._database.rows("UPDATE jobs SET cancel_asked = 1 WHERE id = ?", job_id)

    def reopen(self, job: JobRecord) -> None:
        self._database.rows(
            "UPDATE jobs SET cancel_asked = 0, extended_draws = ?, extended_chains = ?, state = ?, status = ?"
            " WHERE id = ?",
            job.extended_draws,
            job.extended_chains,
            job.status.state,
            job.status.model_dump_json(),
            job.id,
        )

    def unmeasured(self) -> dict[str, str]:
        """The jobs whose size may have changed, each with its status now, which `set_sizes` takes back."""
        rows = self._database.rows("SELECT id, status FROM jobs WHERE state != 'queued' AND NOT bytes_final")
        return {row["id"]: row["status"] for row in rows}

    def set_sizes(self, sizes: Mapping[str, int], statuses: Mapping[str, str]) -> None:
        """A size is final if the job had ended before it was measured, and has not changed since."""
        statement = "UPDATE jobs SET bytes = ?, bytes_final = (state NOT IN (?, ?) AND status = ?) WHERE id = ?"
        with self._database.transaction() as database:
            database.executemany(statement, [(size, *UNDER_WAY, statuses[job], job) for job, size in sizes.items()])
