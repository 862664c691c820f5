"""A job keeps its sweep's outcome beside the fits, and it is then final."""

import xarray as xr

from trslds.finishing.sweeps import Outcome
from trslds.spec import Request
from trslds.store import read_document, write_document

_OUTCOME = "outcome"


def read_outcome(location: str) -> Outcome | None:
    if (stored := read_document(location, _OUTCOME)) is None:
        return None
    return Outcome(
        [Request.stored(options) for options in stored["options"]], stored["records"], stored.get("surrogates", [])
    )


def write_outcome(location: str, outcome: Outcome) -> None:
    options = [spec.model_dump(mode="json") for spec in outcome.specs]
    write_document(
        location, _OUTCOME, {"options": options, "records": outcome.records, "surrogates": outcome.surrogates}
    )


def read_ranking(location: str) -> xr.Dataset | None:
    """The ranking of the sweep at a job's location, or its comparison with surrogates, once all is scored."""
    concluded = (outcome := read_outcome(location)) and outcome.concluded()
    return concluded[0] if concluded else None
