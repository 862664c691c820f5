"""The course of a sweep: each candidate is fitted and scored, and the outcome names the model for all the data."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import xarray as xr

from trslds.selection.options import SweepOptions, combinations
from trslds.selection.ranking import rank, settled
from trslds.selection.records import Record
from trslds.selection.splitting import Split, splits
from trslds.spec import Spec
from trslds.store import Part, join
from trslds.trials import Trials

BEST = "best"


class Candidate(NamedTuple):
    """One combination on one fold."""

    combination: int
    fold: int
    spec: Spec
    split: Split

    def part(self, location: str) -> Part:
        """Its steps, among the data that the sweep at `location` stores once for all its candidates."""
        return Part(join(location, "data.zarr"), self.split.trials, self.split.kept)


def candidates(trials: Trials, spec: Spec, sweep: SweepOptions) -> Iterator[Candidate]:
    """By combination, and within that by fold."""
    specs, folds = combinations(spec.with_family(trials), sweep), splits(trials, sweep, spec.seed)
    for combination, each in enumerate(specs):
        yield from (Candidate(combination, fold, each, split) for fold, split in enumerate(folds))


class Outcome(NamedTuple):
    specs: list[Spec]
    records: list[list[Record]]  # by combination and fold

    @classmethod
    def of(cls, specs: Sequence[Spec], records: list[Record], folds: int) -> "Outcome":
        """From each candidate's options and record."""
        return cls([*specs[::folds]], [records[at : at + folds] for at in range(0, len(records), folds)])

    def ranked(self) -> tuple[xr.Dataset, Spec | None]:
        """With the options of the recommended model, unless every combination failed."""
        ranking, best = rank(self.specs, self.records)
        return ranking, None if best is None else settled(self.specs[best], self.records[best])
