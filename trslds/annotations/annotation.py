"""One annotation, and how it follows its data when those are cut or re-binned."""

import hashlib
import json
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints

Per = Literal["trial", "step"]
Kind = Literal["labels", "values"]


@dataclass(frozen=True)
class AnnotationInfo:
    """What an annotation holds, without its entries."""

    name: str
    per: Per
    kind: Kind
    labels: tuple[int | str, ...]  # none for values
    missing: float  # the share of the trials or steps that have no label or value
    sha256: str

    def __str__(self) -> str:
        shown = ", ".join(repr(label)[:30] for label in self.labels[:8]) + ", ..." * (len(self.labels) > 8)
        what = f"a label for each {self.per} ({shown})" if self.kind == "labels" else f"a value for each {self.per}"
        return f"{self.name!r}: {what}" + f"; {100 * self.missing:.3g}% have none" * (self.missing > 0)


@dataclass(frozen=True, eq=False)
class Annotation:
    """An entry for each trial, or for each step with the trials end to end. `numpy.asarray` gives its `values`."""

    numbers: Floats  # the values, or positions among the labels; NaN where there is none
    per: Per
    labels: tuple[int | str, ...] | None = None

    @property
    def kind(self) -> Kind:
        return "values" if self.labels is None else "labels"

    @property
    def values(self) -> NDArray[Any]:
        """Where there is none, NaN among values, "" among words, and -1 among numbered labels that lack it."""
        if self.labels is None:
            return self.numbers
        if not np.isnan(self.numbers).any():
            return np.array(self.labels)[self.codes]
        words = any(isinstance(label, str) for label in self.labels)
        return np.array([*self.labels, "" if words else np.nan if -1 in self.labels else -1])[self.codes]

    @property
    def codes(self) -> Ints:
        """Each entry's position among the labels, or -1."""
        return np.nan_to_num(self.numbers, nan=-1).astype(np.int64)

    def entries(self) -> NDArray[Any]:
        """As `values`, but with None where there is no label."""
        return self.numbers if self.labels is None else np.array([*self.labels, None], object)[self.codes]

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.numbers).all())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.numbers)

    def info(self, name: str) -> AnnotationInfo:
        digest = hashlib.sha256(json.dumps([self.per, self.labels]).encode())
        digest.update(np.where(absent := np.isnan(self.numbers), np.nan, self.numbers).astype("<f8").tobytes())
        return AnnotationInfo(name, self.per, self.kind, self.labels or (), float(absent.mean()), digest.hexdigest())

    def by_step(self, lengths: Ints) -> "Annotation":
        return self if self.per == "step" else replace(self, numbers=self.numbers.repeat(lengths), per="step")

    def by_trial_if_steady(self, lengths: Ints) -> "Annotation":
        """A table repeats a trial's condition on each of its rows."""
        if self.per == "trial" or len(lengths) == 1:
            return self
        firsts = self.numbers[lengths.cumsum() - lengths]
        steady = np.array_equal(firsts.repeat(lengths), self.numbers, equal_nan=True)
        return replace(self, numbers=firsts, per="trial") if steady else self

    def take(self, trials: Ints, steps: Ints) -> "Annotation":
        """For data that are made of these trials and steps. Step -1 has no entry."""
        return self._with(np.append(self.numbers, np.nan)[trials if self.per == "trial" else steps])

    def rebinned(self, factor: int) -> "Annotation":
        """Each `factor` steps give their mean, or their commonest label unless more of them have none."""
        if self.per == "trial" or factor == 1:
            return self
        bins = self.numbers.reshape(-1, factor)
        if self.labels is None:
            known = (~np.isnan(bins)).sum(1)
            return self._with(np.nansum(bins, 1) / np.where(known > 0, known, np.nan))
        bins = np.sort(bins, 1)
        begins = np.ones(bins.shape, bool)
        begins[:, 1:] = (bins[:, 1:] != bins[:, :-1]) & ~np.isnan(bins[:, :-1])
        so_far = np.arange(factor) - np.maximum.accumulate(begins * np.arange(factor), 1)
        return self._with(bins[np.arange(len(bins)), so_far.argmax(1)])

    def _with(self, numbers: Floats) -> "Annotation":
        """Without the labels that no longer occur."""
        if self.labels is None:
            return replace(self, numbers=numbers)
        left, codes = encoded(numbers)
        return Annotation(codes, self.per, tuple(self.labels[int(code)] for code in left))


def encoded(numbers: Floats) -> tuple[Floats, Floats]:
    """The distinct numbers in order, and each entry's position among them. NaN stays NaN."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    return distinct, np.where(np.isnan(numbers), np.nan, np.searchsorted(distinct, numbers))
