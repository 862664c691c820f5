"""Cores and memory, as counted from Slurm's variables and from copies of the files that Linux shows of cgroups."""

import os
from types import SimpleNamespace

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trslds.running import machine

GIB = 1 << 30
HOST = machine.Memory(512 * GIB, 400 * GIB)


@pytest.fixture(autouse=True)
def large_host(monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "cpu_count", lambda: 64)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(**HOST._asdict()))
    monkeypatch.setattr(machine, "_SELF", tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


def lay_out(folder, groups, mounts, files):
    """`mounts` has each one's root, its place under `folder`, and its type with its options."""
    lines = ["20 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw"]
    lines += [f"30 20 0:26 {root} {folder}/{point} rw,nosuid shared:9 - {kind}" for root, point, kind in mounts]
    for name, text in (files | {"cgroup": groups, "mountinfo": "\n".join(lines)}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")


def version_2(group, limit, used=0, cached=0):
    return {
        f"{group}/memory.max": "max" if limit is None else limit * GIB,
        f"{group}/memory.current": used * GIB,
        f"{group}/memory.stat": f"anon 5\nactive_file 0\ninactive_file {cached * GIB}",
    }


def test_without_cgroups_the_host_counts():
    assert (machine.available_cores(), machine.memory()) == (64, HOST)


def test_a_container_under_version_2(tmp_path):
    lay_out(tmp_path, "0::/", [("/", r"c\040groups", "cgroup2 cgroup2 rw")], version_2("c groups", 8, 7, 4))
    assert machine.memory() == (8 * GIB, 5 * GIB)


@pytest.mark.parametrize(("limit", "expected"), [(4 * GIB, (4 * GIB, 3 * GIB)), (2**63 - 4096, HOST)])
def test_a_container_under_version_1_with_its_own_group_as_the_top(tmp_path, limit, expected):
    files = {"memory/memory.limit_in_bytes": limit, "memory/memory.usage_in_bytes": 2 * GIB}
    files |= {"memory/memory.stat": f"active_file 1\ntotal_active_file {GIB}"}
    mounts = [
        ("/docker/a:b", "cpu", "cgroup cgroup rw,cpu,cpuacct"),
        ("/docker/a:b", "memory", "cgroup cgroup rw,memory"),
    ]
    lay_out(tmp_path, "4:memory:/docker/a:b\n2:cpu,cpuacct:/docker/a:b\n1:name=systemd:/\n0::/", mounts, files)
    assert machine.memory() == expected


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.none() | st.integers(1, 60), min_size=4, max_size=4))
def test_the_tightest_group_above_a_process_holds(limits):
    folder, files = machine._SELF, version_2("top/other_job", 1)
    for group, limit in zip(["top", "top/slurm", "top/slurm/job", "top/slurm/job/step"], limits, strict=True):
        files |= version_2(group, limit)
    lay_out(folder, "0::/slurm/job/step", [("/", "top", "cgroup2 cgroup2 rw")], files)
    assert machine.memory().total == min([*filter(None, limits), 512]) * GIB


@pytest.mark.parametrize(
    ("job", "cores", "gib"),
    [
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8", "MEM_PER_NODE": "16384"}, 4, 16),
        ({"CPUS_ON_NODE": "8", "MEM_PER_CPU": "4096"}, 8, 32),
        ({"CPUS_PER_TASK": "", "MEM_PER_NODE": "0"}, 64, 512),
    ],
)
def test_a_slurm_job_without_cgroups(monkeypatch, job, cores, gib):
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert (machine.available_cores(), machine.memory().total) == (cores, gib * GIB)
    assert 0 < machine.memory().available < gib * GIB
