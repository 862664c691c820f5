"""Trials of very different lengths cost what their recorded steps do."""

import tracemalloc

import numpy as np
import pytest

from tests.posterior.made import World
from trslds import Trials
from trslds.export import to_csv

QUICK = {"draws": 1, "sweeps": 2}
ASKED = {
    "states": lambda fit, **given: fit.states(**given),
    "a slice": lambda fit, **given: fit.states(trials=[2, 0, 1], start=6, stop=11, **given),
    "signal": lambda fit, **given: fit.signal(**QUICK, **given),
    "infer": lambda fit, **given: fit.infer(fit.trials, **QUICK, **given),
}


@pytest.fixture(scope="module")
def fit():
    labels = {"bin_width": 0.5, "origins": [0, -2, 1], "start_times": [10, 20, 30]}
    return World(lengths=(12, 5, 9), labels=labels).fit()


@pytest.mark.parametrize("ask", ASKED.values(), ids=ASKED)
def test_without_padding_the_answer_holds_the_same_steps(fit, ask):
    padded, plain = ask(fit), ask(fit, padded=False)
    assert plain.sizes["step"] == (padded["time"] < padded["lengths"]).sum()
    picked = padded.sel(trial=plain["trial"].variable, time=plain["time"].variable)
    for name in padded.variables:
        np.testing.assert_array_equal(picked[name], plain[name])
    assert plain.attrs == padded.attrs
    assert to_csv(plain) == to_csv(padded)


def test_a_table_takes_memory_for_the_recorded_steps_only():
    world, lengths = World(), np.array([2000] + [2] * 500)
    rng = np.random.default_rng(0)
    world.trials = Trials.of([rng.normal(size=(length, 3)) for length in lengths])
    world.x, world.z = rng.normal(size=(3000, 2)), rng.integers(4, size=3000)
    fit = world.fit(draws=2)
    tracemalloc.start()
    table = to_csv(fit.states(padded=False))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.count(b"\n") == 1 + 3000
    assert peak < 8 * len(lengths) * lengths.max(), "less than one padded column"
