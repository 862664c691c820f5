"""Compiled kernels on disk, each time in a new process."""

import os
import subprocess
import sys

import pytest

HELPER = """
from trslds.numerics.compiled import inlined
from constants import SHIFT

@inlined
def doubled(value):
    return 2 * value + SHIFT
"""
KERNEL = """
from trslds.numerics.compiled import kernel
from helper import doubled

@kernel
def run(value):
    return doubled(value)
"""
ASK = "import kernels; print(kernels.run({}), sum(kernels.run.built().stats.cache_hits.values()))"


@pytest.fixture
def start(tmp_path):
    for name, source in {"constants": "SHIFT = 0", "helper": HELPER, "kernels": KERNEL}.items():
        (tmp_path / f"{name}.py").write_text(source)

    def start(value=3, **settings):
        environment = os.environ | {
            "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
            "XDG_CACHE_HOME": str(tmp_path / "home"),
        }
        command = [sys.executable, "-B", "-c", ASK.format(value)]
        return subprocess.Popen(command, cwd=tmp_path, env=environment | settings, stdout=subprocess.PIPE, text=True)

    return start


def answer(process):
    """The kernel's value, and whether it came from the cache."""
    value, hits = process.communicate()[0].split()
    return float(value), hits == "1"


def test_a_change_to_a_helper_or_a_constant_in_another_file_is_seen(start, tmp_path):
    assert [answer(start()), answer(start())] == [(6, False), (6, True)]
    (tmp_path / "helper.py").write_text(HELPER.replace("2 *", "3 *"))
    assert answer(start()) == (9, False)
    (tmp_path / "constants.py").write_text("SHIFT = 1")
    assert answer(start()) == (10, False)


def test_processes_that_compile_other_signatures_at_once_keep_their_own_and_a_torn_file_is_made_again(start, tmp_path):
    assert [answer(each) for each in [start(3), start(0.25)]] == [(6, False), (0.5, False)]
    assert [answer(each) for each in [start(3), start(0.25)]] == [(6, True), (0.5, True)]
    for path in (tmp_path / "cache/trslds").iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert answer(start()) == (6, False)


def test_where_install_and_home_take_no_files_a_private_temporary_folder_does(start, tmp_path):
    (blocked := tmp_path / "a file").touch()
    settings = {"NUMBA_CACHE_DIR": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    assert [answer(start(**settings)), answer(start(**settings))] == [(6, False), (6, True)]
    [folder] = tmp_path.glob("trslds-kernels-*")
    folder.chmod(0o777)
    assert answer(start(**settings)) == (6, False)


# The warm-up is long enough for the gate to turn loose. Otherwise chance decides which fit first calls that move.
SIZES = """
import gc
import numpy as np
import trslds
from trslds.numerics.compiled import Deferred

y = np.random.default_rng(0).normal(size=(4, 40, 20)).cumsum(1)
for latent in (5, 11, 17):
    trslds.fit(y, latent_dim=latent, leaves=2, channel_lags=0, chains=1, warmup=100, draws=25, progress=False)
    kernels = [each._built for each in gc.get_objects() if isinstance(each, Deferred)]
    print(sum(len(getattr(kernel, "overloads", ())) for kernel in kernels))
"""


def test_a_larger_latent_size_needs_no_further_kernel():
    first, *later = map(int, subprocess.check_output([sys.executable, "-c", SIZES]).split())
    assert first > 20
    assert later == [first, first]
