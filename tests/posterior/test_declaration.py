"""What follows from a query's declaration, and what every declaration must give."""

import contextvars
import inspect
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import trslds
from trslds import interruption
from trslds.posterior.cache import Cache
from trslds.posterior.queries.methods import QUERIES
from trslds.posterior.snapshot import Snapshot
from trslds.running import store_for
from trslds.spec import Spec
from trslds_service.settings import Limits

every_query = pytest.mark.parametrize("query", QUERIES.values(), ids=QUERIES)


def given_to(query, fit):
    """The options that the query needs, and its new data."""
    options = {"draws": {"name": "A"}, "relate": {"name": "side"}, "decode": {"name": "side"}}.get(query.name, {})
    return options, fit.trials.select([0], [20]) if query.needs_data else None


@every_query
def test_its_method_has_a_real_signature_and_every_argument_is_described(query):
    method = getattr(trslds.Fit, query.name)
    assert [*inspect.signature(method).parameters] == ["self", *query.signature.parameters]
    assert "Annotated" not in str(inspect.signature(method))
    assert query.description
    assert inspect.getdoc(method).startswith(query.description)
    assert [name for name, argument in query.arguments.items() if not argument.description] == []
    assert "POST" in query.verbs or not query.takes_data


@every_query
def test_its_size_is_foretold_and_it_has_the_variables_that_it_declares(query, fit):
    options, new = given_to(query, fit)
    cost = query.cost(fit.snapshot(), options, new)
    result = getattr(fit, query.name)(**options, **({} if new is None else {"new": new}))
    assert 1 / 3 < cost.values / sum(variable.size for variable in result.data_vars.values()) < 3
    assert cost.work >= cost.values
    assert {cost.lower, cost.lower_work} <= {None, *query.signature.parameters}
    assert query.reply.model_fields.keys() - {"dims", "coords", "attrs"} <= set(result.data_vars)


@every_query
def test_it_can_be_interrupted_and_then_asked_again(query, world):
    fit = world.fit()
    options, new = given_to(query, fit)
    options |= {} if new is None else {"new": new}
    with interruption.interruptible() as stop:
        stop.set()
        with pytest.raises(interruption.Interrupted):
            getattr(fit, query.name)(**options)
    assert getattr(fit, query.name)(**options).identical(getattr(world.fit(), query.name)(**options))


@pytest.mark.parametrize("name", ["signal", "predict", "infer", "relate", "decode"])
def test_a_service_takes_on_the_usual_questions_about_a_long_recording_and_a_deep_tree(name):
    annotations = {"side": np.arange(40_000) // 500 % 2}
    trials = trslds.Trials.of(np.random.default_rng(0).normal(size=(40_000, 2)), annotations=annotations)
    spec = Spec(latent_dim=8, leaves=32, channel_lags=3, tails="student", sticky=True, drift=0, emission="gaussian")
    snapshot = Snapshot(store := store_for(None, trials, spec), (60,) * 12, store.data.annotations.index())
    query = QUERIES[name]
    cost = query.cost(snapshot, dict.fromkeys(query.required, "side"), trials if query.needs_data else None)
    assert cost.work < Limits().query_work


def test_a_wrong_call_names_the_query(fit):
    with pytest.raises(TypeError, match=r"forecast\(\).*'step'"):
        fit.forecast(step=3)


@pytest.mark.parametrize("leaver", ["first", "second"])
def test_of_two_that_wait_for_one_answer_the_one_that_stays_gets_it(leaver):
    cache, begun, release, stops = Cache(1 << 20), threading.Event(), threading.Event(), {}

    def compute():
        begun.set()
        while not release.wait(0.01):
            interruption.check()
        return 7

    with ThreadPoolExecutor(2) as pool:
        answers = {}
        for name in ("first", "second"):
            with interruption.interruptible() as stops[name]:
                answers[name] = pool.submit(contextvars.copy_context().run, cache.get, "key", compute)
            begun.wait()
        stops[leaver].set()
        assert isinstance(answers.pop(leaver).exception(), interruption.Interrupted)
        release.set()
        assert [answer.result() for answer in answers.values()] == [7]
