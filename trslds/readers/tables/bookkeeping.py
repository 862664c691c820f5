"""Columns that keep the books: counters, clocks, confidences and empty ones. Both name and values must fit."""

import re

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.readers.assembly.jitter import is_even
from trslds.readers.assembly.points import part_of, points_in
from trslds.readers.assembly.trains import are_whole
from trslds.readers.names import NUMBERED, may_be_time, may_count_rows, names_frames, plain
from trslds.readers.tables import cells
from trslds.readers.tables.table import Table

_CONFIDENCE = "likelihood|confidence|conf|scores?|probability|prob|visibility"
_QUALITY = "error|ncams|zscore|nll|residual|quality|visible|interpolated|[xyz]_(?:ens|posterior)_[a-z]+"
_ANIMAL_SCORE = re.compile(r"(?:instance|track|tracking)(?:scores?|likelihood|confidence)")
# Anipose repeats its rotation and its origin on every row.
_ANIPOSE = re.compile(r"M_[0-2][0-2]|center_[0-2]")
_SESSION = re.compile(f"(?:session|recording|run|sweep){NUMBERED}")
_NOTES = re.compile("notes?|comments?|remarks?|events?")


class Bookkeeping:
    """`reasons` says why each such column is no channel. `clocks` and `counters` can place the rows."""

    def __init__(self, table: Table, free: list[int]) -> None:
        self.table = table
        self.reasons: dict[int, str] = {}
        self.clocks: list[int] = []
        self.counters: list[int] = []
        self.sub_frame: int | None = None
        self.session: int | None = None
        self.points = points_in(table.names)
        self.confidence: dict[int, int] = {}  # by the column of a coordinate
        for at in free:
            if table.header and table.header[at] and (reason := self._reason(at, table.names[at])):
                self.reasons[at] = reason

    def _reason(self, at: int, name: str) -> str | None:
        table = self.table
        # In a data frame, a channel of NaN is one that was held out.
        if (table.columns[at].dtype == cells.TEXT or _NOTES.fullmatch(plain(name))) and table.is_empty(at):
            return "empty"
        if plain(name) == "subframe":
            self.sub_frame = at
            return "a counter"
        if self.session is None and _SESSION.fullmatch(plain(name)) and _in_blocks(table.codes(at), name):
            self.session = at
            return "the session"
        if (names_frames(name) or may_count_rows(name)) and _counts(table.values(at), names_frames(name)):
            self.counters.append(at)
            return "a counter"
        if may_be_time(name) and _ticks(table.values(at), len(plain(name)) > 3):
            self.clocks.append(at)
            return "a clock"
        return self._of_tracking(at, name)

    def _of_tracking(self, at: int, name: str) -> str | None:
        part, word = part_of(name, _CONFIDENCE) or (None, "")
        if part is not None and part in self.points and self._is_trust(at, surely=bool(part) or word == "likelihood"):
            self.confidence |= dict.fromkeys(self.points[part], at)
            return "a tracker's confidence"
        # SLEAP scores a whole animal too, in a column beside those of its parts.
        of_animal = word == "score" and any(
            point.startswith(f"{part}." if part else "") and point for point in self.points
        )
        if of_animal or (self.points and _ANIMAL_SCORE.fullmatch(plain(name))):
            return "a measure of the tracking"
        if (found := part_of(name, _QUALITY)) and found[0] and found[0] in self.points:
            return "a measure of the tracking"
        if self.points and _ANIPOSE.fullmatch(name) and self.table.codes(at).max() == 0:
            return "a constant of the calibration"
        if word in ("likelihood", "confidence") and self._is_trust(at, surely=False):
            return "a confidence"
        return None

    def _is_trust(self, at: int, surely: bool) -> bool:
        """A tracker's scores can pass 1 by a little."""
        values = self.table.values(at)
        return values is not None and (surely or not ((values < 0) | (values > 1.5)).any())


def _in_blocks(codes: Ints, name: str) -> bool:
    """Whether each of several labels has one stretch of rows. An animal that starts to `run` has two."""
    labels = codes.max() + 1
    return bool(1 + (plain(name) == "run") < labels == np.count_nonzero(np.diff(codes)) + 1 <= len(codes) / 5)


def _rises(values: Floats | None, surely: bool) -> Floats | None:
    """The steps from row to row, if they rise but for restarts. Under a sure name, many rows may share a frame."""
    if values is None or np.isnan(values).mean() > 0.1:
        return None
    known = values[np.abs(values) < 1e100]
    steps = np.diff(known)[np.diff(known) != 0]
    return steps if len(steps) > (0 if surely else 0.3 * len(known)) and (steps > 0).mean() >= 0.75 else None


def _counts(values: Floats | None, surely: bool) -> bool:
    if values is None or not are_whole(values[~np.isnan(values)]):
        return False
    rises = _rises(values, surely)
    if surely:
        return rises is not None or len(np.unique(values)) == len(values)
    return rises is not None and is_even(rises)


def _ticks(values: Floats | None, surely: bool) -> bool:
    if (rises := _rises(values, surely)) is None or values is None:
        return False
    steady = len(rises) > max(0.9 * (len(values) - 1), 2) and (rises > 0).mean() > 0.95
    return is_even(rises) or (surely and steady)
