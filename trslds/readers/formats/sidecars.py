"""What Phy and Suite2p keep beside their arrays: the sample rate and the curation labels."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial

import numpy as np

from trslds.errors import InputError
from trslds.readers.arrays.entry import Entry
from trslds.readers.arrays.sorted_spikes import CURATION
from trslds.readers.faults import quoted
from trslds.readers.formats.delimited import decoded_text
from trslds.readers.formats.matlab import Leaf, Node
from trslds.readers.guards.folders import Member
from trslds.readers.guards.limits import Budget
from trslds.readers.names import plain
from trslds.readers.recording import Array

_RATE = re.compile(
    r"^sample_rate *= *(?:float\()?([0-9][0-9_]*\.?[0-9]*(?:[eE]\+?[0-9]+)?)\)?[ ;\t]*(?:#.*)?$", re.MULTILINE
)
# A person's labels, in the files of each version of Phy, outrank Kilosort's own.
_LABELS = [
    ("cluster_group.tsv", "group"),
    ("cluster_groups.csv", "group"),
    ("cluster_info.tsv", "group"),
    ("cluster_group.tsv", "kslabel"),
    ("cluster_KSLabel.tsv", "kslabel"),
    ("cluster_info.tsv", "kslabel"),
]


def sidecars(members: dict[str, Member], budget: Budget) -> Iterator[Entry]:
    for name in members:
        folder = name[: name.rfind("/") + 1]
        if name == f"{folder}spike_times.npy":
            yield from _phy(members, folder, budget)
        elif name == f"{folder}Fall.mat":
            ops = cache(partial(_ops, members[name], budget))
            for key in ("fs", "neucoeff", "frames_per_folder"):
                yield Entry(f"{folder}ops/{key}", [()], partial(_setting, ops, key), aside=True)


def _phy(members: dict[str, Member], folder: str, budget: Budget) -> Iterator[Entry]:
    # params.py is a program, so it is searched and never run.
    if (params := members.get(f"{folder}params.py")) and (rates := _RATE.findall("\n".join(_lines(params, budget)))):
        yield Entry.of(f"{folder}sample_rate", float(rates[-1].replace("_", "")))
    for name, column in _LABELS:
        if (member := members.get(folder + name)) and (labels := _labels(member, column, budget)):
            yield Entry.of(folder + CURATION, labels)
            return


def _lines(member: Member, budget: Budget) -> list[str]:
    budget.check(64 * member.size, f"the text of {quoted(member.name)}")
    return [line.strip(" ") for line in decoded_text(member.read(budget), None).splitlines() if line.strip()]


def _labels(member: Member, column: str, budget: Budget) -> list[tuple[str, str]]:
    rows = [
        [cell.strip('" ') for cell in re.split("\t" if "\t" in line else "[,;]| +", line)]
        for line in _lines(member, budget)
    ]
    header = [plain(cell) for cell in rows[0]] if rows else []
    if column not in header:
        return []
    labels, at = [], header.index(column)
    for row in rows[1:]:
        if not row[0]:
            labels += [("", "")] * any(row)
        elif not re.fullmatch(r"[0-9]{1,18}(\.0*)?", row[0]):
            raise InputError(f"{quoted(member.name)} has {quoted(row[0])} where a cluster's id should be", "file")
        elif at < len(row) and row[at].lower() not in ("", "nan"):
            labels.append((str(int(row[0].partition(".")[0])), row[at].lower()[:40]))
    return labels if any(cluster for cluster, _ in labels) else []


def _ops(member: Member, budget: Budget) -> dict[str, Node]:
    """Suite2p's ops.npy is a pickle, but Fall.mat has a copy. The traces are read without it if it cannot be."""
    from trslds.readers.formats.mat5 import variables

    with suppress(InputError), member.open() as stream:
        if isinstance(ops := variables(stream, Budget(budget.left)).get("ops"), dict):
            return ops
    return {}


def _setting(ops: Callable[[], dict[str, Node]], key: str) -> list[Array]:
    found = ops().get(key)
    usable = isinstance(found, Leaf) and not found.text and (found.shape == (1, 1) or key == "frames_per_folder")
    return [found.load() if usable and isinstance(found, Leaf) else np.array(np.nan)]
