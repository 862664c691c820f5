import json

import numpy as np
import pytest

import trslds
from trslds import NumericalError, systems
from trslds.mcmc.frame import Frame, shared_frame
from trslds.running.chain import Chain
from trslds.search import pilot
from trslds.search.rules import resolved
from trslds.spec import Spec
from trslds.store import FitStore
from trslds.trials import Trials


def chain_of(y, index=0, threads=1, checkpoint=None, inputs=None, **options):
    trials = Trials.of(y, inputs=inputs)
    return Chain(trials, resolved(Spec.checked({"latent_dim": 2} | options), trials), index, threads, checkpoint)


def run(chain, iterations):
    draws = [chain.step() for _ in range(iterations)]
    chain.close()
    return [draw for draw in draws if draw is not None]


def assert_same(draws, others):
    assert len(draws) == len(others) > 0
    for draw, other in zip(draws, others, strict=True):
        for ours, theirs in zip(
            (*draw.parameters.as_dict().values(), *draw[1:6]),
            (*other.parameters.as_dict().values(), *other[1:6]),
            strict=True,
        ):
            assert np.array_equal(ours, theirs)


@pytest.fixture(scope="module")
def track():
    return systems.simulate("tree_nascar", trials=40, steps=330)


@pytest.mark.parametrize(
    "options",
    [
        {"emission": "gaussian", "channel_lags": 2, "tails": "student"},
        {"emission": "gaussian_full"},
        {"emission": "auto"},
    ],
)
def test_a_checkpoint_goes_on_bit_for_bit(track, options):
    y = np.round(np.abs(track.y[:3, :80]))
    y[0, 5:9, 0] = np.nan
    options = options | {"warmup": 30, "leaves": 3}
    whole = run(chain_of(y, **options), 36)
    for cut in (0, 15, 33):
        first = chain_of(y, **options)
        draws = run(first, cut) + run(chain_of(y, checkpoint=first.checkpoint(), **options), 36 - cut)
        assert_same(draws, whole)


@pytest.mark.parametrize("options", [{}, {"sticky": True, "emission": "bernoulli"}])
def test_draws_do_not_depend_on_the_threads(track, options):
    y = track.y > 0 if options else track.y
    alone, shared = (chain_of(y, threads=threads, warmup=15, **options) for threads in (1, 3))
    assert len(alone.problem.trial_pieces) == 3
    assert_same(run(alone, 17), run(shared, 17))


def test_chains_differ(track):
    first, second = (run(chain_of(track.y[:3, :50], index, warmup=0), 1)[0] for index in (0, 1))
    assert first.log_joint != second.log_joint


def test_proposals_stop_adapting_after_the_warmup(track):
    chain = chain_of(track.y[:3, :80], warmup=30)
    run(chain, 30)
    walk, metric, step_size, *_ = chain.tuning
    run(chain, 5)
    assert chain.tuning.step_size == step_size
    assert not chain.tuning.reshape
    for before, after in zip((*walk, *metric), (*chain.tuning.walk, *chain.tuning.metric), strict=True):
        assert np.array_equal(before, after)


@pytest.mark.parametrize("most_steps", [20_000, 6000], ids=["whole", "excerpts"])
def test_the_start_finds_the_true_regimes(monkeypatch, track, most_steps):
    monkeypatch.setattr(pilot, "_MOST_STEPS", most_steps)
    z = run(chain_of(track.y, warmup=100), 101)[0].z
    table = np.zeros((4, 4))
    np.add.at(table, (track.z.ravel(), z), 1)
    assert table.max(1).sum() / z.size > 0.99
    assert len(set(table.argmax(1))) == 4


def test_draws_are_in_the_users_units_and_the_shared_frame(track):
    inputs = 50 + 7 * np.random.default_rng(0).normal(size=(8, 330, 1))
    y = track.y[:8] * [1e3, 1e-2] + [5e4, -3] + inputs * [20, 0]
    # With Student's tails, Q and S would be scales and not variances.
    draw = run(chain_of(y, inputs=inputs, warmup=60, tails="gaussian"), 61)[0]
    p, x, u = draw.parameters, draw.x, inputs.reshape(-1, 1)
    np.testing.assert_allclose(x.mean(0), 0, atol=1e-9)
    np.testing.assert_allclose(np.cov(x.T, bias=True), np.eye(2), atol=1e-9)
    residual = y.reshape(-1, 2) - x @ p.C.T - p.d - u @ p.F.T
    np.testing.assert_allclose((residual**2).mean(0), p.S, rtol=0.15)
    node, later = 3 + draw.z[1:330], slice(1, 330)
    step = np.einsum("tij,tj->ti", p.A[node], x[:329]) + p.b[node] + p.B[node, :, 0] * u[later]
    noise = np.linalg.solve(np.linalg.cholesky(p.Q)[draw.z[later]], (x[later] - x[:329] - step)[..., None])
    assert np.mean(noise**2) == pytest.approx(1, abs=0.25)


def test_the_shared_frame_undoes_any_change_of_frame():
    rng = np.random.default_rng(0)
    components = rng.normal(size=(3, 500)) * [[3], [2], [1]]
    x, change = components + rng.normal(size=(3, 500)), Frame(rng.normal(size=(3, 3)), rng.normal(size=3))
    shown = []
    for path in (x, change.matrix @ x + change.offset[:, None]):
        frame = shared_frame(path, components)
        shown.append(frame.matrix @ path + frame.offset[:, None])
    np.testing.assert_allclose(*shown, atol=1e-9)


def test_a_numerical_failure_is_reported_with_its_place(track):
    chain = chain_of(track.y[:2, :50], index=2, warmup=0)
    chain.step()
    chain.state.Q[0] *= -1
    with pytest.raises(NumericalError, match="chain 2, iteration 1"):
        chain.step()


def test_a_new_trial_starts_like_the_fitted_ones_as_far_as_their_number_tells(track):
    def first_state(y):
        draw = run(chain_of(y, warmup=20, leaves=1), 21)[0]
        return draw.x[0], draw.parameters.initial_mean, np.linalg.eigvalsh(draw.parameters.initial_cov)

    # x is white, so one trial leaves about its whole spread open.
    spread = first_state(track.y[:1])[2]
    assert ((spread > 0.5) & (spread < 4)).all()
    start, mean, spread = first_state(track.y[:1, :60].repeat(60, 0))
    np.testing.assert_allclose(mean, start, atol=0.3)
    assert spread.max() < 0.5


def test_a_chain_follows_the_plan_that_is_stored_with_its_fit(track, tmp_path):
    options = {"latent_dim": 2, "leaves": 1, "tails": "gaussian", "chains": 1, "warmup": 4, "progress": False}
    trslds.fit(track.y[:2, :50], draws=8, store=tmp_path, **options)
    root = json.loads((tmp_path / "zarr.json").read_text())
    assert root["attributes"]["plan"]["hamiltonian"] == 4
    root["attributes"]["plan"]["hamiltonian"] = 2
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    trslds.fit(track.y[:2, :50], draws=12, store=tmp_path, **options)
    store = FitStore.open(tmp_path)
    made = np.isfinite(store.read("acceptance")[0, :, store.layout.proposals.index("hamiltonian")])
    assert np.flatnonzero(made).tolist() == [3, 7, 9, 11]
