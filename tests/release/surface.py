"""What a program can rely on, as sets of short statements. A later version must still make every one of them."""

import inspect
import re
from importlib.metadata import entry_points
from pkgutil import resolve_name

import click

_QUERIES = (
    "states forecast dynamics vector_field tree simulate draws infer score diagnostics to_arviz signal predict "
    "relate occupancy bouts loadings by_recording alignment transfer annotate annotations recording"
)
# Each module or class, and those of its members that the manual names.
PUBLIC = {
    "trslds": "fit sweep open read combine Fit Priors Trials InputError NumericalError __version__",
    "trslds:Fit": f"{_QUERIES} extend spec trials plot",
    "trslds:Trials": "of y inputs n_trials n_steps n_channels n_inputs",
    "trslds.export": "to_csv to_mat",
    "trslds.plots": "leaf_colours sweep_r2 sweep_scores",
    "trslds.plots:Plots": (
        "tree vector_field states segments forecast traces report splits rivals bouts loadings signal relate "
        "occupancy by_recording"
    ),
    "trslds.posterior": "NoDrawsError",
    "trslds.readers": "describe TooLargeError",
    "trslds.systems": "simulate",
    "trslds_service": "Client RemoteJob RemoteFit JobError ServiceError",
    "trslds_service:Client": "__init__ upload examples add_example datasets delete_dataset submit jobs job fit close",
    "trslds_service:RemoteJob": "info watch wait best ranking cancel resume extend delete",
    "trslds_service:RemoteFit": f"{_QUERIES} info download spec trials plot",
}
# These choose a model for a user who has not, so their defaults may improve. A stored fit keeps its own.
_OPEN_DEFAULTS = ("sticky", "priors")
# The statements that were broken on purpose, each under a heading of CHANGELOG.md that gives the upgrade step.
UPGRADE_STEPS = {
    "Modes are gone": r"\bmodes?\b|\bmode_|rivals|search_|search\[",
    "More and shorter chains": r"\b(chains|warmup|draws) defaults to (4|500)$",
    "Queries take a draw from every chain": r"\b(draws|filters) defaults to (4|8|16)$",
    "Paths start afresh, and are not trimmed": r"trimmed",
    "`extend` takes chains": r"(extend|Extension): needs only",
}


def _default(name, value):
    return "may be left out" if name in _OPEN_DEFAULTS else f"defaults to {value!r}"


def python_names():
    for home, names in PUBLIC.items():
        for name in names.split():
            member = getattr(resolve_name(home), name, None)
            if member is not None:
                yield f"{home}.{name}", about_member(name, member)


def about_member(name, member):
    if name == "Priors":
        return [f"takes {field} by name" for field in inspect.signature(member).parameters]
    if inspect.isclass(member) and issubclass(member, Exception):
        return [f"is a {base.__name__}" for base in member.__mro__[1:]]
    return sorted(_about_arguments(inspect.signature(member).parameters.values())) if inspect.isroutine(member) else []


def _about_arguments(parameters):
    needed = []
    for place, each in enumerate(parameters):
        if each.kind is each.VAR_KEYWORD:
            yield "takes further options"
            continue
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"takes {each.name} by name"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"takes {each.name} at place {place}"
        if each.default is each.empty:
            needed.append(each.name)
        else:
            yield f"{each.name} {_default(each.name, each.default)}"
    yield f"needs only {needed}"


def commands(command=None, name="trslds"):
    command = command or entry_points(group="console_scripts")["trslds"].load()
    yield name, sorted(_about_flags(command.params))
    if isinstance(command, click.Group):
        context = click.Context(command)
        for member in command.list_commands(context):
            yield from commands(command.get_command(context, member), f"{name} {member}")


def _about_flags(parameters):
    yield f"needs only {[each.opts[0] for each in parameters if each.required]}"
    for place, argument in enumerate(each for each in parameters if isinstance(each, click.Argument)):
        yield f"takes {argument.name.upper()} at place {place}"
    for option in (each for each in parameters if isinstance(each, click.Option)):
        for flag in option.opts + option.secondary_opts:
            yield flag if option.is_flag else f"{flag} VALUE"
        yield from (f"{option.opts[0]} {choice}" for choice in getattr(option.type, "choices", ()))
        if option.envvar:
            yield f"{option.opts[0]} from {option.envvar}"


def routes(schema):
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            yield f"{method.upper()} {path}", sorted(_about_operation(operation))
    sent = str([each.get("requestBody") for operations in schema["paths"].values() for each in operations.values()])
    for name, model in schema["components"]["schemas"].items():
        yield name, sorted(_about_model(name, model, f"/{name}'" in sent))


def _about_operation(operation):
    yield f"is named {operation['operationId']}"
    parameters, body = operation.get("parameters", []), operation.get("requestBody", {})
    needed = sorted(each["name"] for each in parameters if each["required"])
    yield f"needs only {needed + ['a body'] * body.get('required', False)}"
    for each in parameters:
        yield f"takes {each['name']} in the {each['in']}"
        yield from _about_field(each["name"], each["schema"])
    yield from (f"takes {_content(*each)}" for each in body.get("content", {}).items())
    for status, reply in operation["responses"].items():
        yield f"answers {status}"
        yield from (f"answers {status} as {_content(*each)}" for each in reply.get("content", {}).items())


def _content(media_type, content):
    return f"{media_type} {content.get('schema', {}).get('$ref', '').rpartition('/')[2]}".strip()


def _about_model(name, model, in_requests):
    if in_requests:
        yield f"needs only {sorted(model.get('required', []))}"
    for field, schema in model.get("properties", {}).items():
        yield f"has {field}"
        if name != "Priors":
            yield from _about_field(field, schema)


def _about_field(name, schema):
    if "default" in schema:
        yield f"{name} {_default(name, schema['default'])}"
    for form in schema.get("anyOf", [schema]):
        choices = [form["const"]] if "const" in form else form.get("enum", [])
        yield from (f"{name} may be {choice!r}" for choice in choices)


def variables(results):
    for query, result in results.items():
        named = [f"{name}{list(variable.dims)}" for name, variable in result.variables.items()]
        yield query, sorted(named + [f"attrs.{name}" for name in result.attrs])


def broken(released, present):
    """The release's statements that no longer hold, and have no upgrade step."""
    present = dict(present)
    gone = [f"{name} is gone" for name in released if name not in present]
    gone += [
        f"{name}: {statement}"
        for name in released.keys() & present.keys()
        for statement in released[name]
        if statement not in present[name]
    ]
    return [each for each in gone if not re.search("|".join(UPGRADE_STEPS.values()), each)]
