"""Made-up draws, for testing the store without the sampler."""

import numpy as np

from trslds.model.draw import Draw
from trslds.model.parameters import Parameters
from trslds.running import store_for
from trslds.spec import Spec
from trslds.store import ChainWriter
from trslds.trials import Trials


def small_trials(seed=0, inputs=False):
    rng = np.random.default_rng(seed)
    y = [rng.normal(size=(length, 3)).cumsum(0) for length in (30, 17, 25)]
    y[1][4, 2] = np.nan
    drive = [rng.normal(size=(len(trial), 1)) for trial in y] if inputs else None
    return Trials.of(y, inputs=drive, channel_names=["a", "<b>", "ç"], bin_width=0.02)


def new_store(location, **options):
    spec = Spec.checked(
        {"latent_dim": 2, "leaves": 2, "chains": 2, "warmup": 0, "draws": 600, "channel_lags": 0} | options
    )
    return store_for(location, small_trials(), spec)


VARIABLES = tuple(new_store(None).layout.variables)


def draw_of(store, chain, number, salt=0):
    rng = np.random.default_rng([chain, number, salt])
    values = {name: rng.normal(size=array.row_shape) for name, array in store.layout.variables.items()}
    return Draw(
        Parameters(**{name: values[name] for name in store.layout.parameters}),
        rng.normal(5, 2, size=(store.data.n_steps, store.spec.latent_dim)),
        rng.integers(store.spec.leaves, size=store.data.n_steps),
        float(values["log_joint"]),
        values["occupancy"],
        values["transitions"],
        dict(zip(store.layout.proposals, values["acceptance"], strict=True)),
        bool(values["divergent"] > 0),
        log_likelihood=float(values["log_likelihood"]),
    )


def add_and_commit(store, writer, chain, upto, salt=0):
    while writer.draws < upto:
        writer.add(draw_of(store, chain, writer.draws, salt))
    writer.commit(upto, {"at": np.array(upto), "nothing": np.empty((0, 2))}, store.spec.build_tree())


def write(store, chain, *stops):
    """Write up to each stop in turn, with a new writer for each."""
    for stop in stops:
        add_and_commit(store, ChainWriter(store, chain), chain, stop)


def contents(store):
    """Every object that plain Zarr readers see."""
    keys = sorted(key for key in store.objects.sizes() if not key.startswith("chains/"))
    return dict(zip(keys, store.objects.get_many(keys), strict=True))
