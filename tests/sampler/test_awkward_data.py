"""Ordinary awkward recordings fit with finite results, and what cannot be fitted is refused with its place."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trslds
from trslds.running.chain import Chain
from trslds.search.rules import resolved
from trslds.spec import Spec

FAMILIES = ["gaussian", "gaussian_full", "bernoulli", "negative_binomial"]
QUICK = {"latent_dim": 2, "leaves": 3, "chains": 1, "warmup": 30, "draws": 10, "progress": False}


def recording(family="gaussian", trials=3, steps=60, channels=5, level=0.0):
    rng = np.random.default_rng(0)
    phase = 0.25 * np.arange(steps) + rng.uniform(0, 6, (trials, 1))
    signal = np.stack([np.cos(phase), np.sin(phase)], -1) @ rng.normal(0, 0.7, (2, channels)) + level
    if family == "bernoulli":
        return (rng.logistic(signal) > 0).astype(float)
    return rng.poisson(np.exp(signal)).astype(float) if family == "negative_binomial" else rng.normal(signal, 0.1)


def changed(y, where, value):
    y[where] = value
    return y


def assert_fits(y, **options):
    fit = trslds.fit(y, **QUICK | options)
    states, inputs = fit.states(), "mean" if "inputs" in options else None
    for trial, length in enumerate(fit.trials.lengths):
        assert np.isfinite(states.x[trial, :length]).all()
    for name in ("A", "Q", "R", "C", "d", "log_joint"):
        assert np.isfinite(fit.draws(name)[name]).all(), name
    assert np.isfinite(fit.forecast(5, inputs=inputs).y).all()
    assert np.isfinite(fit.vector_field().flow).all()
    assert fit.diagnostics().verdict.item()
    return fit


KINDS = {
    "constant channel": lambda y: changed(y, np.s_[..., 1], 1),
    "silent channel": lambda y: changed(y, np.s_[..., 1], 0),
    "missing channel": lambda y: changed(y, np.s_[..., 0], np.nan),
    "duplicate channel": lambda y: changed(y, np.s_[..., 1], y[..., 0]),
    "flat stretch": lambda y: changed(y, np.s_[:, 15:45], y[:, 15:16]),
    "all flat": np.zeros_like,
    "missing block": lambda y: changed(y, np.s_[1, 5:50], np.nan),
    "missing trial": lambda y: changed(y, 1, np.nan),
    "as many channels as latents": lambda y: y[..., :2],
    "one channel": lambda y: y[..., :1],
    "one trial": lambda y: y[0],
    "two steps": lambda y: y[0, :2],
    "very short trials": lambda y: [y[0, :1], y[1], y[2, :2]],
}


@pytest.mark.parametrize(
    "family",
    ["gaussian", "negative_binomial", "gaussian_full", "bernoulli"],
)
@pytest.mark.parametrize("kind", KINDS)
def test_awkward_recordings_fit(kind, family):
    assert_fits(KINDS[kind](recording(family)), emission=family)


@pytest.mark.parametrize("family", FAMILIES)
def test_more_channels_than_steps(family):
    assert_fits(recording(family, trials=1, steps=12, channels=40), emission=family)


@pytest.mark.parametrize("family", FAMILIES)
def test_many_channels_with_inputs(family):
    inputs = np.random.default_rng(1).normal(size=(3, 60, 3))
    inputs[..., 1], inputs[..., 2] = 4.0, inputs[..., 0]
    assert_fits(recording(family, channels=120), emission=family, inputs=inputs)


@pytest.mark.parametrize("emission", ["auto", "negative_binomial", "binomial"])
def test_counts_in_the_hundreds(emission):
    y = recording("negative_binomial", level=5.5)
    fit = assert_fits(y, emission=emission)
    assert fit.spec.emission == {"auto": "gaussian"}.get(emission, emission)
    assert 0.5 < fit.forecast(1).y.mean() / y.mean() < 2


@pytest.mark.parametrize("model", ["trslds", "rslds", "slds"])
def test_more_leaves_than_the_data_supports(model):
    fit = assert_fits(recording(trials=1, steps=12), leaves=16, model=model)
    assert (fit.draws("occupancy").occupancy == 0).any()


@pytest.mark.parametrize("family", ["gaussian", "gaussian_full"])
@pytest.mark.parametrize("unit", [2.0**-30, 2.0**30])
def test_a_change_of_units_changes_nothing_else(family, unit):
    # A power of two scales without rounding, so the chains can be compared exactly.
    y, inputs = changed(recording(), np.s_[..., 1], 3), np.random.default_rng(1).normal(size=(3, 60, 1))
    plain, scaled = (assert_fits(y * one, emission=family, inputs=inputs / one) for one in (1, unit))
    assert np.array_equal(plain.states().x, scaled.states().x)
    for name, power in {"A": 0, "R": 0, "log_joint": 0, "C": 1, "d": 1, "S": 2, "B": 1}.items():
        np.testing.assert_allclose(scaled.draws(name)[name], plain.draws(name)[name] * unit**power, rtol=1e-9)
    np.testing.assert_allclose(scaled.forecast(inputs="mean").y, plain.forecast(inputs="mean").y * unit, rtol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.integers(1, 25), max_size=3),
    st.integers(1, 4),
    st.sampled_from([0, 0.3, 0.9]),
    st.sampled_from(FAMILIES),
    st.sampled_from([{}, {"sticky": True}, {"model": "slds"}, {"model": "rslds"}, {"moves": "paper"}]),
    st.integers(1, 6),
)
def test_any_layout_gives_finite_draws(lengths, channels, missing, family, options, leaves):
    whole, rng = recording(family, trials=4, channels=channels), np.random.default_rng(0)
    y = [changed(trial, rng.random(trial.shape) < missing, np.nan) for trial in whole]
    y[0][0] = 1
    trials = trslds.Trials.of(y[: len(lengths) + 1], lengths=[8, *lengths])
    spec = Spec.checked({"latent_dim": 2, "leaves": leaves, "emission": family, "warmup": 15} | options)
    chain = Chain(trials, resolved(spec, trials), 0)
    draw = [chain.step() for _ in range(17)][-1]
    assert all(np.isfinite(value).all() for value in (*draw.parameters.as_dict().values(), *draw[1:6]))
    assert draw.z.max() < leaves


@pytest.mark.parametrize(
    ("value", "emission"), [(np.inf, "auto"), (-1, "negative_binomial"), (0.5, "negative_binomial"), (2, "bernoulli")]
)
def test_impossible_values_are_refused_with_their_place(value, emission):
    with pytest.raises(trslds.InputError, match="trial 2, step 7, channel 3"):
        trslds.fit(changed(recording("bernoulli"), (2, 7, 3), value), emission=emission)


def test_inputs_that_do_not_fit_are_refused():
    with pytest.raises(trslds.InputError, match="trial 1 has 59 steps of inputs for 60"):
        trslds.fit(recording(), inputs=[np.ones((60, 1)), np.ones((59, 1)), np.ones((60, 1))])
    with pytest.raises(trslds.InputError, match="trial 1, step 4, input 0"):
        trslds.fit(recording(), inputs=changed(np.ones((3, 60, 1)), (1, 4), np.nan))
