"""The arguments of each figure, validated once for the library, the command and the service."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from trslds.options import Number, Options
from trslds.posterior.queries.arguments import Horizon, Index, Indices, Level, Point, Vector

ImageFormat = Literal["png", "svg", "pdf"]
Dpi = Annotated[int, Field(ge=30, le=600), Number]
USUAL_DPI = 150


def _as_texts(value: Any) -> Any:
    items = value if hasattr(value, "__iter__") and not isinstance(value, str) else [value]
    return [str(item) for item in items]


Names = Annotated[list[str], Field(min_length=1), BeforeValidator(_as_texts)]


class FigureOptions(Options):
    caption: bool = True
    """Say under the figure what it shows, which chains it rests on, and whether its nodes repeat."""


class TreeOptions(FigureOptions):
    depth: Index | None = None
    """0 is the root. Unless given, the tree and the flow show several, and others show the deepest that repeats."""
    level: Level = 0.9
    """The probability in each interval."""


class VectorFieldOptions(FigureOptions):
    depth: Index | None = None
    """0 is the root. Up to six depths, unless given."""
    plane: Indices | None = None
    """The two latent axes to show. The two that explain most of the data, unless given."""
    through: Point | None = None
    """Cut a flat slice through this latent state. Unless given, the other axes follow the fitted states."""
    trials: Indices | None = None
    """The trials to draw. As many as stay legible, unless given."""
    annotation: str | None = None
    """The annotation to show, or to sort or average the trials by."""
    starts: bool = False
    """Mark where each trial begins."""


class SegmentsOptions(FigureOptions):
    depth: Index | None = None
    """0 is the root. The deepest that repeats, unless given."""
    trials: Indices | None = None
    """The trials to draw, in this order. As many as stay legible, unless given."""
    start: Index = 0
    """The first time step."""
    stop: Index | None = None
    """The time step to stop before."""
    annotation: str | None = None
    """The annotation to show, or to sort the trials by."""


class StatesOptions(FigureOptions):
    trials: Indices | None = None
    """The trials to draw, in this order. As many as stay legible, unless given."""
    start: Index = 0
    """The first time step."""
    stop: Index | None = None
    """The time step to stop before."""
    channels: Names | None = None
    """The channels to draw, by name or by position from 0."""


class SignalOptions(StatesOptions):
    annotation: str | None = None
    """The annotation to show, or to sort the trials by."""


class AnnotationOptions(FigureOptions):
    annotation: str | None = None
    """The annotation to show, or to sort the trials by."""
    depth: Index | None = None
    """0 is the root. The deepest that repeats, unless given."""


class BoutsOptions(FigureOptions):
    depth: Index | None = None
    """0 is the root. The deepest that repeats, unless given."""


class ByRecordingOptions(BoutsOptions):
    group: str | None = None
    """An annotation with one label for each recording, such as its genotype."""
    unit: str | None = None
    """One that names each recording's animal: "animal" unless given, or else each recording counts as one."""


class LoadingsOptions(FigureOptions):
    channels: Names | None = None
    """The channels to draw, by name or by position from 0."""


class ForecastOptions(FigureOptions):
    steps: Horizon = 30
    """How far past the trial's end."""
    trial: Index = 0
    """The trial to continue."""
    channels: Names | None = None
    """The channels to draw, by name or by position from 0."""
    level: Level = 0.9
    """The probability in each interval."""


class CheckOptions(FigureOptions):
    annotation: str | None = None
    """The trials' conditions. The first annotation that labels the trials, unless given."""
    level: Level = 0.9
    """The probability that the model which made the data passes."""


class DecodeOptions(FigureOptions):
    annotation: str | None = None
    """The annotation to read from the state. The first, unless given."""
    filtered: bool = False
    """Use the states that each step's past alone gives, so that a latency or a lag is causal."""


class PerturbOptions(FigureOptions):
    steps: Horizon = 30
    """How far to follow the response."""
    kick: Point | None = None
    """What is added to the latent state. Without a pulse, one standard deviation along the first axis, unless given."""
    pulse: Vector | None = None
    """What is added to each input."""
    duration: Horizon = 1
    """The steps that the pulse lasts."""
    time: Index | None = None
    """The step of the trials at which to perturb them. At steps from all over them, unless given."""
    trials: Indices | None = None
    """The trials to perturb."""
    state: Point | None = None
    """A latent state to start from, in place of the fitted ones."""
    level: Level = 0.9
    """The probability in each interval."""


class SharingOptions(FigureOptions):
    depth: Index | None = None
    """0 is the root. The leaves, unless given."""
    unit: str | None = None
    """An annotation that labels the trials: "animal" unless given, or else the recordings, or else the trials."""


class TracesOptions(FigureOptions):
    quantities: Names | None = None
    """As `diagnostics` names them. The log joint and those that mix worst, unless given."""


# By the name that a figure has in a URL and on the command line.
FIT_FIGURES: dict[str, type[FigureOptions]] = {
    "tree": TreeOptions,
    "vector-field": VectorFieldOptions,
    "splits": FigureOptions,
    "states": StatesOptions,
    "segments": SegmentsOptions,
    "bouts": BoutsOptions,
    "loadings": LoadingsOptions,
    "signal": SignalOptions,
    "relate": AnnotationOptions,
    "occupancy": AnnotationOptions,
    "by-recording": ByRecordingOptions,
    "sharing": SharingOptions,
    "decode": DecodeOptions,
    "forecast": ForecastOptions,
    "perturb": PerturbOptions,
    "check": CheckOptions,
    "traces": TracesOptions,
}
SWEEP_FIGURES = ("r2", "scores")
