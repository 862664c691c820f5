"""Checkpoints of small fits, for each family and model, and the draws that followed them.

    python -m tests.sampler.release_draws

writes them beside this file. It was run once, on the first release, and is not run again.
"""

import tempfile
from pathlib import Path

import numpy as np

import trslds

FILE = Path(__file__).with_name("release-draws.npz")
NAMES = ("A", "b", "B", "Q", "R", "r", "V", "C", "d", "F", "S", "dispersion", "log_joint", "occupancy")
CASES = {
    "gaussian": {},
    "gaussian, paper": {"moves": "paper"},
    "gaussian, eight dimensions": {"latent_dim": 8, "leaves": 2},
    "full covariance": {"emission": "gaussian_full"},
    "bernoulli": {"emission": "bernoulli"},
    "binomial, rslds": {"emission": "binomial", "model": "rslds"},
    "negative binomial": {"emission": "negative_binomial"},
    "lds": {"model": "lds", "leaves": 1},
    "slds": {"model": "slds"},
    "sticky": {"sticky": True},
    "three children": {"tree": (-1, 0, 0, 0, 2, 2), "leaves": 4},
}


# A warm-up of 15 is the shortest in which the Hamiltonian move runs.
OPTIONS = {"latent_dim": 2, "leaves": 3, "chains": 1, "warmup": 15, "seed": 5}
FOLLOWING = 3


def recording(emission=None):
    rng = np.random.default_rng(0)
    phase = 0.25 * np.arange(40) + rng.uniform(0, 6, (3, 1))
    signal = np.stack([np.cos(phase), np.sin(phase), np.cos(2 * phase)], -1) @ rng.normal(0, 0.7, (3, 6))
    most = {"bernoulli": 1, "binomial": 4, "negative_binomial": 99}.get(emission)
    y = np.minimum(rng.poisson(np.exp(signal)), most).astype(float) if most else rng.normal(signal, 0.3)
    y[0, 7], y[1, 20:25, 2], y[2, 30:] = np.nan, np.nan, np.nan
    return trslds.Trials.of(y, inputs=rng.normal(size=(3, 40, 1)))


def record(options):
    with tempfile.TemporaryDirectory() as store:
        fit = trslds.fit(recording(options.get("emission")), store=store, draws=1, progress=False, **OPTIONS | options)
        saved = {f"checkpoint {key}": value for key, value in np.load(f"{store}/chains/0/checkpoint.npz").items()}
        fit.extend(1 + FOLLOWING, progress=False)
        saved["options"] = np.array(fit.spec.model_dump_json())
        return saved | {name: fit.draws(name, aligned=False)[name].values[0, 1:] for name in NAMES}


if __name__ == "__main__":
    np.savez_compressed(
        FILE, **{f"{case}: {key}": value for case in CASES for key, value in record(CASES[case]).items()}
    )
