import errno
import os
import sys
import time
from functools import partial

import pytest

from trslds import InputError
from trslds.spec import Spec
from trslds.store import StoreError
from trslds_service.isolation import Crashed, isolated
from trslds_service.problems import explain

run = partial(isolated, memory=256 << 20, seconds=300)


def test_the_work_runs_elsewhere_and_its_errors_come_back_whole():
    assert run(os.getpid) != os.getpid()
    with pytest.raises(InputError) as caught:
        run(partial(Spec.checked, {"leaves": 0}))
    assert caught.value.field == "leaves"


def test_a_crash_ends_the_child_alone():
    with pytest.raises(Crashed, match="Abort"):
        run(os.abort)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_memory_is_capped():
    with pytest.raises(MemoryError):
        run(partial(bytearray, 1 << 30))


def test_a_hang_is_cut_short():
    with pytest.raises(TimeoutError):
        run(partial(time.sleep, 300), seconds=1)


def test_a_full_disk_and_a_lost_store_have_their_own_status():
    lost, full = StoreError("cannot read the store"), StoreError("cannot write the store")
    full.__cause__ = OSError(errno.ENOSPC, "No space left on device")
    assert [explain(error).status_code for error in (lost, full, KeyError("secret"))] == [503, 507, 500]
    assert b"secret" not in explain(KeyError("secret")).body
