"""The cores and the memory that this process may use. In a container or a Slurm job they are less than the host's."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil
from loky import cpu_count

_SELF = Path("/proc/self")
_MIB = 1 << 20


class Memory(NamedTuple):
    """In bytes."""

    total: int
    available: int


def available_cores() -> int:
    ours: int = cpu_count()
    return min(ours, _from_slurm("CPUS_PER_TASK") or _from_slurm("CPUS_ON_NODE") or ours)


def memory() -> Memory:
    host = psutil.virtual_memory()
    limits = [Memory(host.total, host.available), *(each for group in _cgroups() for each in _memory(group))]
    # A cluster that does not confine its jobs in cgroups ends those that take more than they asked for.
    if allotted := _from_slurm("MEM_PER_NODE") or _from_slurm("MEM_PER_CPU") * _from_slurm("CPUS_ON_NODE"):
        limits.append(Memory(allotted * _MIB, allotted * _MIB - psutil.Process().memory_info().rss))
    return Memory(min(each.total for each in limits), max(min(each.available for each in limits), 0))


def _from_slurm(name: str) -> int:
    """Zero if it sets no limit."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _cgroups() -> Iterator[Path]:
    """The folders of this process's memory cgroups, in version 1 and 2, and of those above, whose limits hold too."""
    try:
        groups, mounts = ((_SELF / name).read_text(errors="replace").splitlines() for name in ("cgroup", "mountinfo"))
    except OSError:
        return
    # Version 2 has one hierarchy, with no name.
    paths = {name: path for _, names, path in (line.split(":", 2) for line in groups) for name in names.split(",")}
    for line in mounts:
        (*_, root, point), (kind, *_, options) = line.split()[:5], line.partition(" - ")[2].split()
        ours = kind == "cgroup" and "memory" in options.split(",")
        if (path := paths.get("" if kind == "cgroup2" else "memory")) and (ours or kind == "cgroup2"):
            # A container may have its own group mounted as the top.
            whole, top = PurePosixPath(path), _unescaped(root)
            below = whole.relative_to(top) if whole.is_relative_to(top) else PurePosixPath()
            yield from (Path(_unescaped(point), part) for part in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _memory(group: Path) -> Iterator[Memory]:
    """The group's limit, if it sets one. Cached files count as used, but the system gives their room back."""
    for limit, usage, prefix in (
        ("memory.max", "memory.current", ""),
        ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ):
        with suppress(OSError, ValueError):
            total, used = (int((group / name).read_text()) for name in (limit, usage))
            counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
            cached = sum(int(counts.get(f"{prefix}{state}_file", 0)) for state in ("active", "inactive"))
            yield Memory(total, total - used + cached)
