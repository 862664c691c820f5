"""Waiting for, and looking at, jobs and processes."""

from contextlib import suppress

import psutil

from tests.store.made_up import contents, small_trials
from tests.waiting import PATIENCE, until
from trslds.finishing import run_fit
from trslds.running import store_for
from trslds.store import FitStore


def finished(scheduler, job, state="succeeded"):
    status = scheduler.wait(job, PATIENCE)
    assert status.state == state, status.error
    return status


def committed(scheduler, job):
    """The draws that the job's first fit has committed, over all its chains."""
    status = scheduler.status(job)
    assert not status.ended, status.error
    return sum(chain.draws for fit in status.fits[:1] for chain in fit.chains)


def draws_more(scheduler, job):
    before = committed(scheduler, job)
    until(lambda: committed(scheduler, job) > before)


def assert_undisturbed(location):
    """Bring the chains level, and compare every stored byte of their draws with a run in this process."""
    store = FitStore.open(location)
    store.wanted = int(store.counts().max()) + 1
    run_fit(store)
    reference = store_for(None, small_trials(), store.spec.model_copy(update={"draws": store.wanted}))
    run_fit(reference)
    ours, theirs = (
        {key: content for key, content in contents(each).items() if key.endswith(tuple("0123456789"))}
        for each in (store, reference)
    )
    assert len(theirs) > 20
    assert {key: ours[key] for key in theirs} == theirs


def _own_ray():
    """Other tests keep a whole service running below this process, and that has a Ray too."""
    family = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if "trslds_workers.driver" in child.cmdline():
                family += [child, *child.children(recursive=True)]
    return family


def descendants(name="", of=None):
    """Live processes whose name begins so: below `of`, or else of this process's own schedulers."""
    found = []
    for process in psutil.Process(of).children(recursive=True) if of else _own_ray():
        with suppress(psutil.Error):
            if process.name().startswith(name) and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found
