"""Every query, as a method that local and remote fits share."""

from abc import ABC, abstractmethod
from typing import Any

import xarray as xr

from trslds.posterior.queries.declaration import Query
from trslds.posterior.queries.diagnostics import diagnostics
from trslds.posterior.queries.draws import draws
from trslds.posterior.queries.dynamics import dynamics
from trslds.posterior.queries.findings.attractors import attractors
from trslds.posterior.queries.findings.bouts import bouts
from trslds.posterior.queries.findings.check import check
from trslds.posterior.queries.findings.decode import decode
from trslds.posterior.queries.findings.loadings import loadings
from trslds.posterior.queries.findings.occupancy import occupancy
from trslds.posterior.queries.findings.paragraph import methods
from trslds.posterior.queries.findings.perturb import perturb
from trslds.posterior.queries.findings.relate import relate
from trslds.posterior.queries.forecast import forecast
from trslds.posterior.queries.infer import infer
from trslds.posterior.queries.predict import predict
from trslds.posterior.queries.recordings.alignment import alignment
from trslds.posterior.queries.recordings.by_recording import by_recording
from trslds.posterior.queries.recordings.sharing import sharing
from trslds.posterior.queries.recordings.transfer import transfer
from trslds.posterior.queries.score import score
from trslds.posterior.queries.signal import signal
from trslds.posterior.queries.simulate import simulate
from trslds.posterior.queries.states import states
from trslds.posterior.queries.tree import tree
from trslds.posterior.queries.vector_field import vector_field


class Queries(ABC):
    states = states
    dynamics = dynamics
    vector_field = vector_field
    attractors = attractors
    tree = tree
    bouts = bouts
    loadings = loadings
    relate = relate
    occupancy = occupancy
    decode = decode
    perturb = perturb
    check = check
    methods = methods
    draws = draws
    diagnostics = diagnostics
    forecast = forecast
    simulate = simulate
    infer = infer
    signal = signal
    predict = predict
    score = score
    by_recording = by_recording
    alignment = alignment
    sharing = sharing
    transfer = transfer

    @abstractmethod
    def _ask(self, query: Query, given: dict[str, Any]) -> xr.Dataset:
        """Answer `query`, of whose arguments the caller has given these."""


QUERIES: dict[str, Query] = {name: method.query for name, method in vars(Queries).items() if hasattr(method, "query")}
