"""What a sweep keeps beside its fits: each fit's score, and at last the outcome, which is then final."""

from typing import TYPE_CHECKING, Any, NamedTuple

from trslds.spec import Spec
from trslds.store import read_document, write_document

if TYPE_CHECKING:
    import xarray as xr

Record = dict[str, Any]

_OUTCOME = "outcome"


class Outcome(NamedTuple):
    specs: list[Spec]
    records: list[list[Record]]  # by combination and fold

    def ranked(self) -> tuple["xr.Dataset", int | None]:
        from trslds.selection.plan import rank

        return rank(self.specs, self.records)


def read_score(location: str, name: str) -> Record | None:
    return read_document(location, f"scores/{name}")


def write_score(location: str, name: str, record: Record) -> None:
    write_document(location, f"scores/{name}", record)


def read_outcome(location: str) -> Outcome | None:
    if (stored := read_document(location, _OUTCOME)) is None:
        return None
    return Outcome([Spec.stored(options) for options in stored["options"]], stored["records"])


def write_outcome(location: str, outcome: Outcome) -> None:
    options = [spec.model_dump(mode="json") for spec in outcome.specs]
    write_document(location, _OUTCOME, {"options": options, "records": outcome.records})


def read_ranking(location: str) -> "xr.Dataset | None":
    """The ranking of the sweep at a job's location, once all its combinations are scored."""
    outcome = read_outcome(location)
    return None if outcome is None else outcome.ranked()[0]
