"""Write surface.json and the latest release's archive. Only that release's code may run this, never a later one's:

git worktree add $OLD 3b51bdf
cp -r tests/release $OLD/tests/ && cd $OLD
PYTHONPATH=.:workers:service python -m tests.release.write
"""

import json
import shutil
import tarfile
import threading
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from trslds.running.local import run_searches
from trslds.running.searching import run_search

import trslds
from tests.release import calls, surface
from tests.service.servers import Server, until
from trslds.running import run_chain
from trslds.spec import Request, Spec
from trslds.store import FitStore
from trslds.systems import simulate

HERE = Path(__file__).parent
# Chain 0 has some draws. Chain 1 is warming up, and has measured its Hamiltonian metric.
STOPS = (44, 32)


def write_recordings(folder):
    rng = np.random.default_rng(0)
    y = simulate("nascar", trials=5, steps=20).y[:, :, :3].copy()
    counts = rng.poisson(np.exp(y / y.std())).astype(float)
    for values in (y, counts):
        values[1, 16:] = values[2, 5, 1] = np.nan
    np.savez(folder / "gaussian.npz", y=y, inputs=rng.normal(size=(5, 20, 1)))
    np.savez(folder / "counts.npz", y=counts)


def write_unfinished(location, trials, options=calls.MODEL, stops=STOPS):
    store = FitStore.create(location, trials, Spec(**options))
    run_searches(store, 1, lambda *_: None)
    for chain, iteration in enumerate(stops):
        stop = threading.Event()
        run_chain(store, chain, stop=stop, report=lambda at, stop=stop, last=iteration: at.done >= last and stop.set())
        with np.load(location / "chains" / str(chain) / "checkpoint.npz") as checkpoint:
            assert checkpoint["root"].size


def write_searched(folder):
    """With a shape and a λ that the search settled: finished, and stopped in the middle of that search."""
    trials = calls.combined(folder)
    trslds.fit(trials, store=folder / "searched.zarr", progress=False, **calls.SEARCHED)
    np.savez(folder / "searched.npz", **calls.stored_values(trslds.open(folder / "searched.zarr")))
    store = FitStore.create(folder / "searching.zarr", trials, Request(**calls.SEARCHED))
    for name in ("options", "tree-0"):
        run_search(store, name, lambda _: None, threading.Event())


def write_home(folder):
    """A finished fit, a sweep cancelled in its last fit, and a fit and a sweep under way when the service is killed."""
    with Server(folder / "home") as server:
        dataset = server.client.upload(calls.recording(folder, "gaussian"))
        jobs = {"finished": server.finished(dataset, **calls.MODEL)}
        ranked = jobs["ranked"] = server.client.submit(dataset, **calls.SWEEP_JOB | {"leaves": [2]})
        until(lambda: ranked.info().best)
        ranked.cancel()
        assert [*ranked.watch()][-1].state == "cancelled"
        fit = jobs["fit"] = server.client.submit(dataset, idempotency_key="kept", **calls.FIT_JOB)
        until(lambda: any(each.chains[0].draws == 8 for each in fit.info().fits))
        fit.cancel()
        assert [*fit.watch()][-1].state == "cancelled"
        schema = server.http.get("/openapi.json").json()
        sweep = jobs["sweep"] = server.client.submit(dataset, **calls.SWEEP_JOB)
        until(lambda: any(each.chains[0].draws == 8 for each in sweep.info().fits))
        fit.resume()
        assert not fit.info().ended
        assert sweep.info().best is None
        server.process.kill()
        until(lambda: not server.processes())
    for log in folder.glob("*.log"):
        log.unlink()
    return {"dataset": dataset.id} | {name: job.id for name, job in jobs.items()}, schema


def main(folder):
    write_recordings(folder)
    statements = {"python": dict(surface.python_names()), "command": dict(surface.commands())}
    facts = {}
    for family in calls.FAMILIES:
        trials = calls.recording(folder, family)
        fit = trslds.fit(trials, store=folder / f"{family}-finished.zarr", progress=False, **calls.MODEL)
        write_unfinished(folder / f"{family}-unfinished.zarr", trials)
        for state in ("finished", "unfinished"):
            np.savez(
                folder / f"{family}-{state}.npz", **calls.stored_values(trslds.open(folder / f"{family}-{state}.zarr"))
            )
        statements[family] = dict(surface.variables(calls.answers(fit)))
        facts[family] = fit.spec.model_dump(mode="json")
    sweep = trslds.sweep(calls.recording(folder, "gaussian"), store=folder / "sweep", progress=False, **calls.SWEEP)
    shutil.rmtree(folder / "sweep" / "best")  # as if it had been stopped before its last fit
    statements["sweep"] = dict(surface.variables({"ranking": sweep.ranking}))
    write_searched(folder)
    write_unfinished(folder / "defaults.zarr", calls.recording(folder, "gaussian"), calls.TINY, [504])
    facts["home"], schema = write_home(folder)
    statements["rest"] = dict(surface.routes(schema))
    (folder / "facts.json").write_text(json.dumps(facts))
    (HERE / "surface.json").write_text(_a_line_a_name(statements))
    with tarfile.open(HERE / "3b51bdf.tar.xz", "w:xz") as archive:
        archive.add(folder, ".")


def _a_line_a_name(statements):
    def block(names):
        return ",\n".join(f"  {json.dumps(name)}: {json.dumps(facts)}" for name, facts in names.items())

    return "{\n" + ",\n".join(f'"{part}": {{\n{block(names)}\n}}' for part, names in statements.items()) + "\n}\n"


if __name__ == "__main__":
    with TemporaryDirectory() as work:
        main(Path(work))
