"""The course of a sweep: each candidate is fitted and scored, and the outcome names the model for all the data."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import xarray as xr

from trslds.selection.options import SweepOptions, combinations
from trslds.selection.ranking import rank, settled
from trslds.selection.records import Record
from trslds.selection.splitting import Split, splits
from trslds.selection.surrogates import Kind, table
from trslds.spec import Spec
from trslds.store import Part, join
from trslds.trials import Trials

BEST = "best"


class Candidate(NamedTuple):
    """One combination on one fold of the data, or of a surrogate."""

    combination: int  # each surrogate's are numbered on from the last
    fold: int
    spec: Spec
    split: Split
    surrogate: Kind | None

    def part(self, location: str) -> Part:
        """Its steps, among the data that the sweep at `location` stores once for all its candidates."""
        return Part(join(location, f"{self.surrogate or 'data'}.zarr"), self.split.trials, self.split.kept)


def candidates(trials: Trials, spec: Spec, sweep: SweepOptions, made: Mapping[Kind, Trials]) -> Iterator[Candidate]:
    """Those of the data and then of each surrogate that was `made`, by combination, and within that by fold."""
    specs = combinations(spec.with_family(trials), sweep)
    folds = [(kind, splits(data, sweep, spec.seed)) for kind, data in [(None, trials), *made.items()]]
    for combination, ((kind, own), each) in enumerate(product(folds, specs)):
        yield from (Candidate(combination, fold, each, split, kind) for fold, split in enumerate(own))


class Outcome(NamedTuple):
    specs: list[Spec]
    records: list[list[Record]]  # by combination and fold
    surrogates: list[Kind]

    @classmethod
    def of(cls, specs: Sequence[Spec], records: list[Record], folds: int, kinds: Iterable[Kind | None]) -> "Outcome":
        """From each candidate's options, record and surrogate."""
        by_combination = [records[at : at + folds] for at in range(0, len(records), folds)]
        return cls([*specs[::folds]], by_combination, [kind for kind in dict.fromkeys(kinds) if kind])

    def concluded(self) -> tuple[xr.Dataset, Spec] | None:
        """The ranking, or the comparison with surrogates, and the model for all the data. None if too much failed."""
        failed = [any("error" in record for record in folds) for folds in self.records]
        if all(failed) or (self.surrogates and any(failed)):
            return None
        if self.surrogates:
            return table(self.surrogates, self.specs, self.records), settled(self.specs[0], self.records[0])
        ranking, best = rank(self.specs, self.records)
        assert best is not None
        return ranking, settled(self.specs[best], self.records[best])
