"""The file that a command writes, which must not take the place of a recording or of part of a store."""

import re
import zipfile
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from trslds.errors import InputError
from trslds_service.cli.flags import Callback, token_flag
from trslds_service.wire import LAYOUT

# No recording has these endings.
_FIGURES = (".png", ".svg", ".pdf", ".html", ".htm")
_HEAD_BYTES = 1 << 16


def _ending_in(*endings: str) -> Callback:
    def check(ctx: click.Context, parameter: click.Parameter, output: Path | None) -> Path | None:
        if output is not None and output.suffix.lower() not in endings:
            raise click.BadParameter(f"its name must end in {' or '.join(endings)}")
        if output is not None and not output.parent.is_dir():
            raise click.BadParameter(f"there is no folder {output.parent}")
        return output

    return check


def report_flag(command: Callback) -> Callback:
    """It gives the argument `report`, checked before a fit that may take long."""

    @wraps(command)
    def guarded(file: tuple[Path, ...], report: Path | None, **arguments: Any) -> Any:
        if report is not None:
            _check_replaceable(report, [*file], "choose another name")
        return command(file=file, report=report, **arguments)

    kind, text = click.Path(dir_okay=False, path_type=Path), "Also write the report to this .html file."
    return click.option("--report", type=kind, callback=_ending_in(".html", ".htm"), help=text)(guarded)


def source_and_output(*endings: str) -> Callback:
    """They give the arguments `source`, `output`, `url` and `token`."""

    def decorate(command: Callback) -> Callback:
        @wraps(command)
        def guarded(output: Path, force: bool, **arguments: Any) -> Any:
            if not force:
                _check_replaceable(output, [value for value in arguments.values() if isinstance(value, Path)])
            return command(output=output, **arguments)

        force = click.option("--force", is_flag=True, help="Replace OUTPUT even if it is no earlier export or figure.")
        url = click.option("--url", help="Ask the service here; SOURCE is then an id.")
        output = click.argument(
            "output", type=click.Path(dir_okay=False, path_type=Path), callback=_ending_in(*endings)
        )
        return click.argument("source")(output(url(token_flag(force(guarded)))))

    return decorate


def _check_replaceable(
    output: Path, read: list[Path], advice: str = "choose another name, or pass --force to replace it"
) -> None:
    if not output.is_file() or not output.stat().st_size:
        return
    if any(path.exists() and path.samefile(output) for path in read):
        raise InputError(f"{output} is a file that this command reads: choose another name for the output", "force")
    ending = output.resolve().suffix.lower()  # a link's own name says nothing of what it leads to
    if ending not in _FIGURES and not (ending in _IS_EXPORT and _IS_EXPORT[ending](output)):
        raise InputError(
            f"{output} exists and is no export of trslds, so it may be a recording or part of a store: {advice}",
            "force",
        )


def _is_csv_export(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.readline(_HEAD_BYTES)
    starts = rb'"trial","(time|step)",.*"\w+\[|"bout","trial","start",.*"start_step"|"channel","C\[0\]",'
    starts += rb'|"node","leaf",.*"chance","p"|"label","time",.*"occupancy_se\['
    starts += rb'|"recording","node","occupancy","dwell",|"recording","pinned","margin",'
    starts += rb'|"node","A\[0,0\]",|"node","parents","support",|"quantity","rhat",|"step",.*"r2","r2_last_value"'
    starts += rb'|"statistic","data","model",|"(time|lag)",.*"timed_score"|"step",.*"distance_upper"|"unit","share\['
    starts += rb'|"feature","kind","support","period",'
    return re.match(rb"\xef\xbb\xbf(%b)" % starts, head) is not None


def _is_json_export(path: Path) -> bool:
    content = path.read_bytes()
    return re.search(rb'\A\{.*,"dims":\{.*\},"coords":\{.*\},"attrs":\{', content, re.DOTALL) is not None


def _is_npz_export(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{LAYOUT}.npy" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def _is_mat_export(path: Path) -> bool:
    from scipy.io import whosmat

    try:
        variables = [(name, kind) for name, _, kind in whosmat(path)]
    except Exception:  # SciPy has no one error for a file that it cannot read
        return False
    # MATLAB saves variables in the order of their names, so an export that was worked on there no longer passes.
    return variables[-2:] == [("dims", "struct"), ("attrs", "struct")]


_IS_EXPORT: dict[str, Callable[[Path], bool]] = {
    ".csv": _is_csv_export,
    ".json": _is_json_export,
    ".npz": _is_npz_export,
    ".mat": _is_mat_export,
}
