"""Tests between groups of recordings. Days of one animal are not independent, so whole animals are shuffled."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds import interruption
from trslds.annotations import Annotation, AnnotationInfo
from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.posterior.recordings.members import Members
from trslds.posterior.snapshot import Snapshot
from trslds.recordings import RECORDING

SHUFFLES = 9999
# The annotation that names each recording's animal, unless another is asked for.
ANIMAL = "animal"


def label_of_recordings(snapshot: Snapshot, members: Members, name: str, field: str) -> tuple[Ints, NDArray[Any]]:
    """Each recording's label or -1, and the labels."""
    annotation = snapshot.data.annotations.load(snapshot.annotation(name, field))
    if annotation.labels is None:
        raise InputError(f"{field} needs labels, but {name!r} holds values", field)
    owner = members.of_trial if annotation.per == "trial" else members.of_trial.repeat(snapshot.data.lengths)
    codes = np.full(len(members.names), -1)
    codes[owner] = annotation.codes
    if (changes := codes[owner] != annotation.codes).any():
        recording = members.names[owner[changes.argmax()]]
        raise InputError(f"{name!r} changes within recording {recording!r}; {field} needs one label for each", field)
    return codes, np.array(annotation.labels)


class Design(NamedTuple):
    weights: Floats  # (unit, recording): each unit is the mean of its recordings
    group: Ints  # (unit,)
    labels: NDArray[Any]  # (group,)
    unit: str = RECORDING

    @classmethod
    def of(cls, snapshot: Snapshot, members: Members, group: str, unit: str | None) -> "Design":
        unit = ANIMAL if unit is None and ANIMAL in snapshot.annotations else unit
        groups, labels = label_of_recordings(snapshot, members, group, "group")
        units, names = np.arange(len(groups)), np.array(members.names)
        if unit is not None:
            units, names = label_of_recordings(snapshot, members, unit, "unit")
        known = (groups >= 0) & (units >= 0)
        belongs, of_unit = (np.unique(units[known])[:, None] == units) & known, []
        for own in belongs:
            if len(set(groups[own])) > 1:
                who = f"{unit} {names[units[own][0]].item()!r}"
                raise InputError(f"{who} has several labels of {group!r}; this test compares separate groups", "group")
            of_unit.append(groups[own][0])
        present, codes = np.unique(np.array(of_unit, np.int64), return_inverse=True)
        if len(present) < 2:
            raise InputError(f"{group!r} has one group only, so there is nothing to compare", "group")
        return cls(belongs / belongs.sum(1, keepdims=True), codes, labels[present], unit or RECORDING)

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.group)

    @property
    def smallest_p(self) -> float:
        """The share of shuffles that only rename the groups."""
        same = math.prod(map(math.factorial, [*self.sizes.tolist(), *np.bincount(self.sizes).tolist()]))
        return same / math.factorial(len(self.group))

    def of_units(self, values: Floats) -> Floats:
        """(unit, node) from (recording, node), over those recordings that have a value."""
        total = self.weights @ np.isfinite(values)
        return np.asarray(self.weights @ np.nan_to_num(values) / np.where(total > 0, total, np.nan))

    def means(self, units: Floats) -> Floats:
        """(group, node)"""
        return np.array([units[self.group == group].mean(0) for group in range(len(self.labels))])

    def p(self, rng: np.random.Generator, units: Floats) -> Floats:
        """(node,), each against the most that any node reaches in a shuffle, which allows for testing them all."""
        tested, p = np.isfinite(units).all(0) & (np.ptp(units, axis=0) > 0), np.full(units.shape[1], np.nan)
        values = units[:, tested] - units[:, tested].mean(0)
        values /= np.linalg.norm(values, axis=0)
        members = (np.arange(len(self.labels))[:, None] == self.group) / np.sqrt(self.sizes)[:, None]
        # The share of the units' variance that lies between the groups.
        observed, reached = np.sum((members @ values) ** 2, 0), np.empty(SHUFFLES)
        for shuffle in range(SHUFFLES):
            interruption.check()
            reached[shuffle] = np.sum((members @ rng.permutation(values)) ** 2, 0).max(initial=0)
        p[tested] = np.maximum((1 + np.sum(reached[:, None] >= observed - 1e-12, 0)) / (1 + SHUFFLES), self.smallest_p)
        return p


def groupings(snapshot: Snapshot, most_groups: int) -> list[str]:
    """The annotations that put the animals into groups."""
    members, found = Members.of(snapshot.data), []
    for name in snapshot.annotations:
        with suppress(InputError):
            if name not in (RECORDING, ANIMAL) and len(Design.of(snapshot, members, name, None).labels) <= most_groups:
                found.append(name)
    return found


def worth_relating(snapshot: Snapshot) -> list[AnnotationInfo]:
    """The annotations to relate the leaves to unasked. The user gave all but the one that names the recordings."""
    combined = snapshot.data.recordings is not None or snapshot.recording is not None
    # A held-out trial can be traced to its recording only if that has another.
    testable = np.sum(np.bincount(Members.of(snapshot.data).of_trial) > 1) > 1
    return [info for name, info in snapshot.annotations.items() if name != RECORDING or testable or not combined]


def units_of(snapshot: Snapshot, name: str, annotation: Annotation) -> tuple[Ints, str] | None:
    """Each trial's animal or else recording, and which of the two, if the annotation never changes within one."""
    if snapshot.data.recordings is None or annotation.per != "trial" or name in (RECORDING, ANIMAL):
        return None
    members, known = Members.of(snapshot.data), ~np.isnan(annotation.numbers)
    choices = {RECORDING: members.of_trial}
    with suppress(InputError):
        animals = label_of_recordings(snapshot, members, ANIMAL, "unit")[0][members.of_trial]
        choices = {ANIMAL: np.where(animals >= 0, animals, -1 - members.of_trial)} | choices
    for kind, units in choices.items():
        if len({*zip(units[known], annotation.numbers[known], strict=True)}) == len({*units[known]}):
            return units, kind
    return None
