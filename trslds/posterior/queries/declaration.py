"""How a query is declared. Its method, its routes, the client's method and its export all follow from that.

A query is a function of a snapshot, under `@query`. Its signature gives the arguments with their checks and defaults,
and its docstring describes it and, under "Args:", each argument that is its own.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, wraps
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Concatenate,
    Literal,
    NamedTuple,
    ParamSpec,
    Protocol,
    TypeVar,
    Union,
    get_args,
    get_origin,
)

import xarray as xr
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field, create_model

from trslds.options import Options
from trslds.posterior.new_data import new_trials
from trslds.posterior.queries.arguments import USUAL_DESCRIPTIONS, CheckedAs, Inputs, Points
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.replies import Reply
from trslds.posterior.snapshot import Snapshot
from trslds.trials import Trials

Arguments = ParamSpec("Arguments")
Model = TypeVar("Model", bound=BaseModel)
Verb = Literal["GET", "POST"]

# A query that takes new data has these three arguments, which are a recording and no options.
NEW_DATA = ("new", "inputs", "lengths")


class Argument(NamedTuple):
    kind: Any  # the type that it is checked as
    default: Any  # `...` if it must be given
    description: str

    @property
    def is_schedule(self) -> bool:
        """Whether it gives inputs for each step, which neither a URL nor a flag can hold."""
        return self.kind in (Inputs, Inputs | None)

    @property
    def is_points(self) -> bool:
        """Whether it gives many latent states, which neither a URL nor a flag can hold."""
        return bool(self.kind == Points | None)


class Rows(NamedTuple):
    """How a table lies, unless it has a row for each trial and step. The result's attributes tell `to_csv`."""

    rows: tuple[str, ...]  # the axes that run down it
    in_every_row: tuple[str, ...] = ()  # single numbers, which a table otherwise leaves out


@dataclass(frozen=True)
class Query:
    compute: Callable[..., xr.Dataset]
    reply: type[Reply]
    estimate: Callable[..., Cost]
    verbs: tuple[Verb, ...]
    table: bool | Rows
    like: type[BaseModel] | None
    admit: Callable[[Snapshot, Trials], Trials]

    @property
    def name(self) -> str:
        return self.compute.__name__

    @property
    def slug(self) -> str:
        """Its name in a URL and on the command line."""
        return self.name.replace("_", "-")

    @property
    def description(self) -> str:
        return (inspect.getdoc(self.compute) or "").partition("\n\nArgs:")[0]

    @property
    def formats(self) -> list[str]:
        """The kinds of file that its result can be. NWB takes a result that lies on the session's clock."""
        return ["json", "npz", "mat", *["csv"] * bool(self.table), *["nwb"] * ("start_time" in self.reply.model_fields)]

    @cached_property
    def signature(self) -> inspect.Signature:
        """Without the snapshot."""
        whole = inspect.signature(self.compute)
        return whole.replace(parameters=list(whole.parameters.values())[1:])

    @property
    def takes_data(self) -> bool:
        return "new" in self.signature.parameters

    @property
    def needs_data(self) -> bool:
        return self.takes_data and self.signature.parameters["new"].default is inspect.Parameter.empty

    @cached_property
    def arguments(self) -> dict[str, Argument]:
        """All but the new data."""
        borrowed = {} if self.like is None else self.like.model_fields
        texts = USUAL_DESCRIPTIONS | {name: field.description or "" for name, field in borrowed.items()}
        texts |= _described_arguments(inspect.getdoc(self.compute) or "")
        return {
            name: Argument(
                borrowed[name].rebuild_annotation() if name in borrowed else _checked_type(parameter.annotation),
                ... if parameter.default is parameter.empty else parameter.default,
                texts.get(name, ""),
            )
            for name, parameter in self.signature.parameters.items()
            if not (self.takes_data and name in NEW_DATA)
        }

    @property
    def required(self) -> list[str]:
        """The options that must be given. Over REST they are part of the path."""
        return [name for name, argument in self.arguments.items() if argument.default is ...]

    @cached_property
    def options(self) -> type[Options]:
        return record(f"{self.name} options", Options, self.arguments)

    def for_format(self, given: Mapping[str, Any], kind: str) -> dict[str, Any]:
        """The arguments for an answer in one of the `formats`. CSV and NWB hold no padding, so none need be made."""
        return {**given, "padded": False} if kind in ("csv", "nwb") and "padded" in self.arguments else dict(given)

    def cost(self, snapshot: Snapshot, given: Mapping[str, Any], new: Trials | None = None) -> Cost:
        return self.estimate(snapshot, new=new, **dict(self.options.checked(given)))

    def answer(self, snapshot: Snapshot, given: Mapping[str, Any]) -> xr.Dataset:
        data = {name: value for name, value in given.items() if name not in self.arguments}
        options = self.options.checked({name: value for name, value in given.items() if name in self.arguments})
        if any(value is not None for value in data.values()):
            return self._computed(snapshot, data | dict(options))
        key = (self.name, options.model_dump_json())
        return snapshot.answer(key, lambda: self._computed(snapshot, data | dict(options)))

    def _computed(self, snapshot: Snapshot, arguments: Mapping[str, Any]) -> xr.Dataset:
        layout = self.table._asdict() if isinstance(self.table, Rows) else {}
        return self.compute(snapshot, **arguments).assign_attrs(
            {key: [*names] for key, names in layout.items() if names}
        )


class Asked(Protocol):
    def _ask(self, query: Query, given: dict[str, Any]) -> xr.Dataset: ...


def query(
    reply: type[Reply],
    cost: Callable[..., Cost],
    *,
    verbs: tuple[Verb, ...] = ("GET",),
    table: bool | Rows = False,
    like: type[BaseModel] | None = None,
    admit: Callable[[Snapshot, Trials], Trials] = new_trials,
) -> Callable[
    [Callable[Concatenate[Snapshot, Arguments], xr.Dataset]], Callable[Concatenate[Asked, Arguments], xr.Dataset]
]:
    """Turn a function of a snapshot into a method of fits, local or remote. The function gets its arguments checked.

    Args:
        reply: The main variables of the result.
        cost: Takes the snapshot and, by name, `new` and every option. A service refuses what is past its limits.
        verbs: How it is asked over REST. Arrays and new data need POST.
        table: Whether the result can be CSV: True for a row for each trial and step, or else its `Rows`.
        like: A record whose fields check and describe the arguments of the same names.
        admit: Checks new data against the fit, before their cost is estimated.
    """

    def declare(
        compute: Callable[Concatenate[Snapshot, Arguments], xr.Dataset],
    ) -> Callable[Concatenate[Asked, Arguments], xr.Dataset]:
        declared = Query(compute, reply, cost, verbs, table, like, admit)

        @wraps(compute)
        def method(self: Asked, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> xr.Dataset:
            try:
                given = declared.signature.bind(*args, **kwargs).arguments
            except TypeError as error:
                raise TypeError(f"{declared.name}(): {error}") from None
            return self._ask(declared, dict(given))

        vars(method).update(query=declared, __signature__=_shown(declared.signature))
        return method

    return declare


def record(name: str, base: type[Model], arguments: Mapping[str, Argument]) -> type[Model]:
    """A subclass of the pydantic model `base`, with a field for each argument."""
    fields: dict[str, Any] = {
        field: (kind, Field(default, description=description))
        for field, (kind, default, description) in arguments.items()
    }
    return create_model(name, __base__=base, **fields)


def _described_arguments(docstring: str) -> dict[str, str]:
    entries = re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", docstring.partition("\n\nArgs:")[2], re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def _checked_type(kind: Any) -> Any:
    if get_origin(kind) is Union:
        return Union[*map(_checked_type, get_args(kind))]
    return next((note.kind for note in getattr(kind, "__metadata__", ()) if isinstance(note, CheckedAs)), kind)


def _in_short(kind: Any) -> str:
    if get_origin(kind) is Annotated:
        return _in_short(get_args(kind)[0])
    members, of_arrays = get_args(kind), get_args(ArrayLike)
    if get_origin(kind) not in (Union, UnionType):
        return "None" if kind is NoneType else inspect.formatannotation(kind).removeprefix("collections.abc.")
    # NumPy spells an array out as seven types.
    is_array = set(of_arrays) <= set(members)
    return " | ".join(
        dict.fromkeys("ArrayLike" if is_array and each in of_arrays else _in_short(each) for each in members)
    )


def _shown(signature: inspect.Signature) -> inspect.Signature:
    """As `help` and notebooks show the method: with `self`, and without the checks."""
    plain = [each.replace(annotation=_in_short(each.annotation)) for each in signature.parameters.values()]
    return signature.replace(parameters=[inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD), *plain])
