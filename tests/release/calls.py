"""The data and the calls behind the archives. A release ran them to write its own, and the tests run them again."""

import numpy as np

import trslds
from trslds.readers import as_trials

MODEL = {"latent_dim": 2, "leaves": 2, "chains": 2, "warmup": 40, "draws": 8, "seed": 3}
SWEEP = MODEL | {"leaves": [1, 2], "chains": 1, "horizon": 3, "filters": 2}
# Long enough for a service to be stopped in the middle.
FIT_JOB = MODEL | {"chains": 4, "warmup": 300}
SWEEP_JOB = SWEEP | {"leaves": [1, 2, 3], "warmup": 300}

SEARCHED = MODEL | {"leaves": 3, "tree": "auto", "lam": "auto", "chains": 3, "warmup": 200, "channel_lags": 1}
# The lengths of the run are left at their defaults.
TINY = {"latent_dim": 1, "leaves": 2}
FAMILIES = ("gaussian", "counts")
DRAWN = (
    "A", "b", "B", "Q", "R", "r", "W", "V", "C", "d", "F", "S", "dispersion", "initial_mean", "initial_cov",
    "log_joint", "occupancy", "transitions", "x_last", "z_last",
)  # fmt: skip


def recording(folder, family):
    return trslds.read(folder / f"{family}.npz", channel_names=["a", "<b>", "ç"], sample_rate=50)


def combined(folder):
    whole = as_trials(recording(folder, "gaussian"), annotations={"side": ["left", "right", "left", "right", "left"]})
    return trslds.combine({"monday": whole.select([0, 1, 2]), "tuesday": whole.select([3, 4])}, "separate")


def stored_values(fit):
    """All that a posterior holds, as the queries give it back."""
    states = fit.states(chains=0)
    values = {name: fit.draws(name, aligned=False)[name].values for name in DRAWN}
    return values | {name: states[name].values for name in ("x", "x_sd")} | {"y": fit.trials.y}


def answers(fit):
    """The result of every query."""
    plain = "states dynamics vector_field tree diagnostics bouts occupancy loadings by_recording alignment"
    return {name: getattr(fit, name)() for name in plain.split()} | {
        "dynamics at the root": fit.dynamics(0),
        "forecast": fit.forecast(3, inputs="mean" if fit.trials.n_inputs else None, paths=20),
        "simulate": fit.simulate(5),
        "infer": fit.infer(fit.trials, draws=2, sweeps=2),
        "score": fit.score(fit.trials, horizon=3, filters=2, particles=8),
        "signal": fit.signal(draws=2, sweeps=2),
        "predict": fit.predict(fit.trials, filters=2, particles=8),
        "to_arviz": fit.to_arviz()["posterior"],
        **{f"draws of {name}": fit.draws(name) for name in DRAWN},
    }


def assert_draws_kept(fit, before, count):
    """Every chain has `count` draws, and begins with those of `before`, which `draws` padded with NaN."""
    for name, old in before.items():
        new = fit.draws(name, aligned=False)
        assert new.draw_count.values.tolist() == [count] * fit.spec.chains
        assert np.isfinite(new[name]).all()
        stored = np.isfinite(old)
        assert stored.any()
        np.testing.assert_array_equal(new[name].values[: len(old), : old.shape[1]][stored], old[stored])


def some_draws(fit):
    return {name: fit.draws(name, aligned=False)[name].values for name in ("A", "Q", "C", "log_joint")}


def assert_same_model(options, released):
    """Options that came later may stand beside the release's, but none of its own has changed."""
    for name in released.keys() - {"draws", "priors"}:
        assert options[name] == released[name], name
    assert {name: options["priors"][name] for name in released["priors"]} == released["priors"]
