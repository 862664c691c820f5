"""Flags made from the library's option records, so that an option is named, described and checked in one place."""

import types
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import click
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from trslds.posterior.queries.arguments import USUAL_DESCRIPTIONS
from trslds_service.cli import AS_JSON

Callback = Callable[..., Any]
Given = dict[str, Any]

_TYPES: dict[Any, Any] = {int: click.INT, float: click.FLOAT, str: click.STRING, Path: click.Path(path_type=Path)}


class _Several(click.ParamType):  # type: ignore[type-arg]  # generic only in later versions of Click
    """Numbers joined by commas. Where `or_one`, a single number with no comma stays a number."""

    def __init__(self, kind: Any, or_one: bool) -> None:
        self.name = f"{kind.name},..."
        self._kind, self._or_one = kind, or_one

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        items = [self._kind.convert(item, param, ctx) for item in value.removesuffix(",").split(",")]
        return items[0] if self._or_one and "," not in value else items


class _OrAuto(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, kind: Any) -> None:
        self.name, self._kind = f"{kind.name}|auto", kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if value == "auto" else self._kind.convert(value, param, ctx)


def flags(
    record: type[BaseModel],
    into: str,
    *,
    without: Collection[str] = (),
    lists: Collection[str] = (),
    prefix: str = "",
    environment: bool = False,
) -> Callable[[Callback], Callback]:
    """A flag for each field of `record`. Those that were given reach the command as one dict, its argument `into`.

    The fields in `lists` take several values too. With `environment`, TRSLDS_ variables stand in for flags.
    """
    fields = {name: field for name, field in record.model_fields.items() if name not in without}

    def decorate(command: Callback) -> Callback:
        @wraps(command)
        def gathered(**arguments: Any) -> Any:
            given = {name: arguments.pop(prefix + name) for name in fields}
            return command(
                **arguments, **{into: {name: value for name, value in given.items() if value not in (None, ())}}
            )

        for name, field in reversed(fields.items()):
            flag = (prefix + name).replace("_", "-")
            settings = _settings(field, name in lists)
            if environment:
                settings |= {"envvar": f"TRSLDS_{prefix}{name}".upper(), "show_envvar": True}
            spelling = f"--{flag}/--no-{flag}" if next(_alternatives(field.annotation)) is bool else f"--{flag}"
            click.option(spelling, prefix + name, **settings)(gathered)
        return gathered

    return decorate


def _settings(field: FieldInfo, or_list: bool) -> dict[str, Any]:
    default = "" if field.default is None or field.is_required() or or_list else f"  [default: {field.default}]"
    text = {
        "help": f"{field.description or ''}{' Several are swept.' * or_list}{default}",
        "required": field.is_required(),
    }
    kind = next(_alternatives(field.annotation))
    if kind is bool:
        return text | {"default": None}
    if get_origin(kind) is Literal:
        return text | {"type": click.Choice(get_args(kind))}
    automatic = Literal["auto"] in _alternatives(field.annotation)
    if get_origin(kind) in (list, tuple):
        item = next(_alternatives(get_args(kind)[0]))
        several = _Several(_TYPES[item], False)
        # Names may hold commas, so the reader splits them itself.
        return text | ({"multiple": True} if item is str else {"type": _OrAuto(several) if automatic else several})
    single = _OrAuto(_TYPES[kind]) if automatic else _TYPES[kind]
    return text | {"type": _Several(single, True) if or_list else single}


def _alternatives(kind: Any) -> Iterator[Any]:
    if get_origin(kind) is Annotated:
        yield from _alternatives(get_args(kind)[0])
    elif get_origin(kind) in (Union, types.UnionType):
        for member in get_args(kind):
            yield from _alternatives(member)
    elif kind is not types.NoneType:
        yield kind


def nested(options: Mapping[str, Any], name: str, inner: Given) -> Given:
    return {**options, name: inner} if inner else dict(options)


def _note_json(ctx: click.Context, _: click.Parameter, value: bool) -> bool:
    ctx.meta[AS_JSON] = value
    return value


json_flag = click.option("--json", "as_json", is_flag=True, callback=_note_json, help="Print the result as JSON.")
recording_flag = click.option("--recording", help=USUAL_DESCRIPTIONS["recording"])
quiet_flag = click.option("--quiet", "-q", is_flag=True, help="Show no progress bar.")
token_flag = click.option("--token", envvar="TRSLDS_TOKEN", show_envvar=True, help="The service's API token.")
