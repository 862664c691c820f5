"""What requests carry. The options themselves are the library's own records, so each is defined and checked once."""

import re
from difflib import get_close_matches
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from fastapi import UploadFile
from pydantic import (
    BeforeValidator,
    Field,
    SkipValidation,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from trslds.annotations.entries import MOST_LABELS
from trslds.errors import InputError
from trslds.fitted import Fit
from trslds.options import Number, Options, inclusive_range
from trslds.posterior.queries import arguments as queries
from trslds.readers import ReadOptions
from trslds.recordings import Channels
from trslds.selection.options import SWEPT, SurrogateOptions, SweepOptions, parse_job
from trslds.spec import Chains, Draws, Request, Spec
from trslds.trials import Trials
from trslds_service.documents import Combination, State

_MOST_ITEMS = 200_000
_RANGE = re.compile(r"([0-9]{1,9}):([0-9]{1,9})")
_NOT_OVER_REST = {
    "store": "the service chooses where a fit is stored; GET /v1/fits/{id}/download gives a copy",
    "inputs": "inputs belong to the data set: upload them in its file, or as `inputs_file`",
    "lengths": "lengths belong to the data set: upload them in its file",
    "annotations": "annotations belong to the data: name them in the upload, or POST /v1/fits/{id}/annotations",
}

Id = Annotated[str, Field(pattern=r"^[\x20-\x7e]{1,100}$")]


class Arguments(Options):
    @model_validator(mode="before")
    @classmethod
    def _known_and_bounded(cls, given: Any) -> Any:
        for name, value in given.items() if isinstance(given, dict) else ():
            if name not in cls.model_fields:
                raise InputError(f"there is no option {name!r:.100}; {cls._advice(name)}", name)
            # Each bad item costs a kilobyte to report, so a long list is refused before its items are looked at.
            if isinstance(value, list | dict) and len(value) > _MOST_ITEMS and name not in ("y", "inputs"):
                raise InputError(f"{name} has {len(value):,} items; the most is {_MOST_ITEMS:,}", name)
        return given

    @classmethod
    def _advice(cls, unknown: str) -> str:
        alike = get_close_matches(unknown[:100], cls.model_fields, 1)
        return f"did you mean {alike[0]!r}?" if alike else f"there are {', '.join(cls.model_fields)}"


class Paging(Arguments):
    limit: Annotated[int, Field(ge=1, le=500)] = 50
    """The most items in the page."""
    cursor: queries.Index | None = None
    """The `next` of the page before."""


class JobPaging(Paging):
    state: State | None = None
    """Only jobs in this state."""
    dataset: Id | None = None
    """Only jobs on this data set."""


class UploadForm(Arguments, ReadOptions):
    file: UploadFile
    """The recording."""
    more_files: list[UploadFile] = Field(default_factory=list)
    """The rest of a recording that is a folder or several files. Each file's name is then its path in the folder."""
    inputs_file: UploadFile | None = None
    """Known inputs, if they lie in a file of their own."""

    @model_validator(mode="before")
    @classmethod
    def _as_meant(cls, form: Any) -> Any:
        """A browser sends the fields that were left empty too, and a file sent as `inputs` can mean one thing only."""
        if not isinstance(form, dict):
            return form
        given = {name: value for name, value in form.items() if value not in ("", [""], None) and not _no_file(value)}
        if isinstance(given.get("file"), str) or isinstance(given.get("inputs_file"), str):
            field = "file" if isinstance(given.get("file"), str) else "inputs_file"
            raise InputError(f"{field} must be an uploaded file, not a name or a path (curl: -F {field}=@FILE)", field)
        match given.get("inputs"):
            case [sent] if hasattr(sent, "filename") and "inputs_file" not in given:
                given |= {"inputs": None, "inputs_file": sent}
        return given

    def read_options(self) -> ReadOptions:
        return ReadOptions.checked({name: getattr(self, name) for name in ReadOptions.model_fields})


def _no_file(value: Any) -> bool:
    return getattr(value, "filename", None) == "" and not value.size


class ExampleOptions(Arguments):
    seed: queries.Index = 0
    trials: Annotated[int, Field(ge=1, le=1000), Number] | None = None
    """The example's usual number, unless given."""
    steps: Annotated[int, Field(ge=2, le=2000), Number] | None = None
    """The example's usual length, unless given."""


class _Job(Arguments):
    dataset: Id | Annotated[list[Id], Field(min_length=1, max_length=MOST_LABELS)]
    """The id of the data set to fit, or a list of several to fit one tree to."""
    combine: Channels | None = None
    """For a list of data sets: `by_name` (unless given) if they share named channels, `separate` if they share none."""
    align_by: str | None = None
    """With `separate`: an annotation whose labels mean the same in every data set."""

    @model_validator(mode="before")
    @classmethod
    def _without_local_options(cls, body: Any) -> Any:
        if not isinstance(body, dict):
            return body
        for name, reason in _NOT_OVER_REST.items():
            if body.get(name) is not None:
                raise InputError(reason, name)
        return {name: value for name, value in body.items() if name not in _NOT_OVER_REST}

    def source(self) -> str | Combination:
        if isinstance(self.dataset, list):
            return Combination(datasets=self.dataset, channels=self.combine or "by_name", align_by=self.align_by)
        for name in ("combine", "align_by"):
            if getattr(self, name) is not None:
                raise InputError(f"{name} applies to a list of data sets", name)
        return self.dataset

    def parsed(self) -> tuple[Spec, SweepOptions | None]:
        return parse_job({name: getattr(self, name) for name in self.model_fields_set - _Job.model_fields.keys()})


def _job_fields() -> dict[str, Any]:
    """Typed for the schema only: the library checks them, in the words that it uses everywhere."""
    fields = {}
    for name, field in (SurrogateOptions.model_fields | Request.model_fields).items():
        kind: Any = field.rebuild_annotation()
        if name in SWEPT:
            kind = kind | Annotated[list[kind], Field(min_length=1)]
        text = f"{field.description} A list makes a sweep." if name in SWEPT else field.description
        fields[name] = Annotated[kind, SkipValidation], Field(field.default, description=text)
    return fields


if TYPE_CHECKING:
    JobRequest = _Job
else:
    JobRequest = create_model(
        "JobRequest", __base__=_Job, __doc__="A fit, a sweep or a comparison with surrogates.", **_job_fields()
    )


class Extension(Arguments):
    draws: Draws | None = None
    """The draws that each chain is to have in all."""
    chains: Chains | None = None
    """The chains that the fit is to have in all."""

    @model_validator(mode="after")
    def _some_total(self) -> Self:
        if self.draws is None and self.chains is None:
            raise InputError("give the new total of `draws` for each chain, or of `chains`, or both", "draws")
        return self


class NewAnnotations(Arguments):
    annotations: SkipValidation[dict[str, list[Any] | None] | None] = None
    """By name, a label or a value for each trial or step, or a list for each trial. Null removes one."""
    dataset: Id | None = None
    """The id of a data set with the same trials, whose annotations are copied. Give this or `annotations`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.dataset is None) == (self.annotations is None):
            raise InputError("give either `annotations` or `dataset`", "annotations")
        return self


class OfRecording(Arguments):
    recording: str | None = Field(None, description=queries.USUAL_DESCRIPTIONS["recording"])

    def part_of(self, fit: Fit) -> Fit:
        return fit if self.recording is None else fit.recording(self.recording)


class InUrl(Arguments):
    lists_of_names: ClassVar[tuple[str, ...]] = ()  # a name may hold commas, so these are not split

    format: Literal["json", "npz", "mat", "csv"] | None = None
    """JSON, unless this or the Accept header asks for another."""

    @field_validator("*", mode="before")
    @classmethod
    def _spread(cls, given: Any, info: ValidationInfo) -> Any:
        """`trials=0,2,5:8`, or `0,2,5-7`, says the same as a parameter for each trial."""
        if not isinstance(given, list) or info.field_name in cls.lists_of_names:
            return given
        items: list[Any] = []
        for item in ",".join(given).split(","):
            span = range(int(found[1]), int(found[2])) if (found := _RANGE.fullmatch(item)) else inclusive_range(item)
            if len(items) + len(span or ()) > _MOST_ITEMS:
                raise ValueError(f"names more than {_MOST_ITEMS:,} items")
            items += [item] if span is None else span
        return items


class QueryInUrl(InUrl, OfRecording):
    pass


class BesideBody(InUrl):
    @classmethod
    def _advice(cls, unknown: str) -> str:
        return "the URL of a POST takes `format` alone, and the rest goes in the JSON body"


def _numbers(given: Any, field: str) -> Any:
    """One array, or one a trial where they differ in length. Null is NaN."""
    try:
        match given:
            case [[list(), *_], *_]:
                return [np.array(trial, np.float64) for trial in given]
            case [list(), *_]:
                return np.array(given, np.float64)
    except (OverflowError, TypeError, ValueError):
        pass
    raise InputError(f"{field} must be numbers, as (trial, time, column) or (time, column)", field)


def _checked_inputs(given: Any) -> Any:
    if given is not None and given != "mean" and not all(np.isfinite(part).all() for part in _numbers(given, "inputs")):
        raise InputError("inputs must be known and finite", "inputs")
    return given


Inputs = Annotated[
    SkipValidation[list[list[list[float]]] | list[list[float]] | Literal["mean"]], BeforeValidator(_checked_inputs)
]
Recording = SkipValidation[list[list[list[float | None]]] | list[list[float | None]] | None]


class NewData(OfRecording):
    required: ClassVar[bool] = True

    dataset: Id | None = None
    """The id of an uploaded data set. Give this or `y`."""
    y: Recording = None
    """(trial, time, channel) or (time, channel). Trials may differ in length, and null is missing."""
    inputs: Recording = None
    """Known inputs, laid out as `y` is."""
    lengths: list[queries.Index] | None = None
    """Each trial's steps. Unless given, wholly missing steps at a trial's end are padding."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = (self.dataset is not None) + (self.y is not None)
        if sources > 1 or (self.required and not sources):
            raise InputError("give the new data as either `dataset` or `y`", "dataset")
        for name in ("inputs", "lengths"):
            if self.y is None and getattr(self, name) is not None:
                raise InputError(f"{name} goes with `y`; a data set brings its own", name)
        return self

    def inline(self) -> Trials:
        inputs = None if self.inputs is None else _numbers(self.inputs, "inputs")
        return Trials.of(_numbers(self.y, "y"), lengths=self.lengths, inputs=inputs)


class OptionalData(NewData):
    required = False
