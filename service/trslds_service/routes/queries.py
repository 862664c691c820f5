"""Routes that question a posterior. Each bounds the work, and hands over to the method of the same name."""

from math import prod
from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import BaseModel

from trslds.errors import InputError
from trslds.fitted import Fit
from trslds.posterior.queries.arguments import DrawName, ForecastQuery
from trslds.posterior.queries.infer import check_alike
from trslds.trials import Trials
from trslds_service.routes import answers as schemas
from trslds_service.routes import arguments
from trslds_service.routes.dependencies import TheFit, TheService
from trslds_service.routes.results import Reply, TheReply, answers
from trslds_service.service import Service

# What the library takes where a request leaves them open.
_FEWEST_PATHS, _MOST_PARTICLES, _INFER_WARMUP = 250, 256, 30
# A step costs about as much as this many channels, however few it has.
_STEP_COST = 32

BesideBody = Annotated[arguments.BesideBody, Query()]


def _given(query: BaseModel) -> dict[str, Any]:
    return {name: value for name, value in query if name != "format"}


def _without_data(body: arguments.NewData) -> dict[str, Any]:
    return {name: value for name, value in body if name not in arguments.NewData.model_fields}


def _values_a_state(fit: Fit) -> int:
    return 2 * fit.spec.latent_dim + fit.spec.leaves + 1


def _work(fit: Fit, steps: int, passes: int) -> int:
    return steps * passes * (fit.store.data.n_channels + _STEP_COST)


@answers(schemas.States, table=True)
def states(fit: TheFit, query: Annotated[arguments.StatesInUrl, Query()], reply: TheReply) -> Response:
    """The latent states and leaves of the fitted data."""
    lengths = fit.store.data.lengths
    if query.trials is not None:
        lengths = lengths[[trial for trial in query.trials if trial < len(lengths)]]
    longest = int(lengths.max(initial=0))
    reply.check_size(
        len(lengths) * (min(query.stop or longest, longest) - query.start) * _values_a_state(fit), "trials"
    )
    return reply.of(fit.states(**_given(query)))


@answers(schemas.Dynamics)
def dynamics(fit: TheFit, query: Annotated[arguments.DynamicsInUrl, Query()], reply: TheReply) -> Response:
    """Each node's dynamics at a depth, with eigenvalues, time constants and fixed points."""
    return reply.of(fit.dynamics(**_given(query)))


@answers(schemas.VectorField)
def vector_field(fit: TheFit, query: Annotated[arguments.VectorFieldInUrl, Query()], reply: TheReply) -> Response:
    """The flow and each node's probability, on a grid."""
    return reply.of(fit.vector_field(**_given(query)))


@answers(schemas.Tree)
def tree(fit: TheFit, query: Annotated[arguments.TreeInUrl, Query()], reply: TheReply) -> Response:
    """Parents, hyperplanes, occupancy and dwell times."""
    return reply.of(fit.tree(**_given(query)))


@answers(schemas.Draws)
def draws(fit: TheFit, name: DrawName, query: Annotated[arguments.DrawsInUrl, Query()], reply: TheReply) -> Response:
    """One variable, by chain and draw."""
    most = int(fit.store.counts().max())
    rows = len(range(query.start, min(query.stop or most, most), query.thin))
    chains = len(query.chains) if query.chains else fit.spec.chains
    reply.check_size(chains * rows * prod(fit.store.layout.variables[name].row_shape), "thin")
    return reply.of(fit.draws(name, **_given(query)))


@answers(schemas.Diagnostics)
def diagnostics(fit: TheFit, query: Annotated[arguments.DiagnosticsInUrl, Query()], reply: TheReply) -> Response:
    """R-hat, effective sample sizes, each chain's mode, and a verdict on whether to trust the fit."""
    return reply.of(fit.diagnostics(**_given(query)))


@answers(schemas.Forecast, table=True)
def forecast(fit: TheFit, query: Annotated[arguments.ForecastInUrl, Query()], reply: TheReply) -> Response:
    """What follows each trial's end."""
    return _forecast(fit, query, reply)


@answers(schemas.Forecast, table=True)
def forecast_given(
    fit: TheFit,
    reply: TheReply,
    query: BesideBody,
    body: arguments.ForecastBody = arguments.ForecastBody(),  # noqa: B008
) -> Response:
    """What follows each trial's end, given future inputs."""
    return _forecast(fit, body, reply)


def _forecast(fit: Fit, query: ForecastQuery, reply: Reply) -> Response:
    data = fit.store.data
    steps = query.steps * (len(query.trials) if query.trials else data.n_trials)
    reply.check_size(steps * (5 * data.n_channels + 2), "steps")
    reply.check_work(_work(fit, steps, query.paths or _FEWEST_PATHS), "steps")
    return reply.of(fit.forecast(**_given(query)))


@answers(schemas.Simulation, table=True)
def simulate(
    fit: TheFit,
    reply: TheReply,
    query: BesideBody,
    body: arguments.SimulateBody = arguments.SimulateBody(),  # noqa: B008
) -> Response:
    """New trials from the fitted model, at any depth of the tree."""
    reply.check_size(body.n_trials * body.steps * (fit.store.data.n_channels + fit.spec.latent_dim + 2), "steps")
    return reply.of(fit.simulate(**_given(body)))


@answers(schemas.States, table=True)
def infer(fit: TheFit, body: arguments.InferBody, service: TheService, reply: TheReply, query: BesideBody) -> Response:
    """The states of new data, with the fit's leaf labels and latent frame."""
    new = _new_data(fit, body, service)
    reply.check_size(new.n_trials * int(new.lengths.max()) * _values_a_state(fit), "dataset")
    reply.check_work(_work(fit, new.n_steps, body.draws * (_INFER_WARMUP + body.sweeps)), "sweeps")
    return reply.of(fit.infer(new, **_without_data(body)))


@answers(schemas.Score)
def score(
    fit: TheFit,
    body: arguments.ScoreBody,
    query: Annotated[arguments.InUrl, Query()],
    service: TheService,
    reply: TheReply,
) -> Response:
    """How well the fit predicts new data."""
    new = _new_data(fit, body, service)
    reply.check_work(_work(fit, new.n_steps, body.filters * (body.particles or _MOST_PARTICLES)), "particles")
    return reply.of(fit.score(new, **_without_data(body)))


def _new_data(fit: Fit, body: arguments.NewData, service: Service) -> Trials:
    new = body.inline() if body.dataset is None else service.datasets.trials(body.dataset)
    try:
        check_alike(fit.snapshot(), new)
    except InputError as error:
        # Under the name that it has in the request.
        error.field = "dataset" if body.dataset else "y" if error.field == "new" else error.field
        raise
    return new
