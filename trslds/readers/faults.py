"""The wording that all readers' errors share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from trslds.errors import InputError


def quoted(text: object) -> str:
    """A user's text, short and with control characters escaped."""
    plain = str(text)
    return repr(plain if len(plain) <= 80 else plain[:77] + "...")


def listing(items: Iterable[str], most: int = 20) -> str:
    listed = list(items)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more if listed else "none"


def pickle_refused(what: str) -> InputError:
    return InputError(
        f"{what} is a pickle, which can run code when it is loaded and so is never read; save plain numeric arrays "
        "(for ragged trials, an .npz with `y` padded with NaN, or with one array a trial)",
        "file",
    )


def require(module: str, extra: str, form: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"reading {form} needs {module}: pip install 'trslds[{extra}]'", "file") from error


@contextmanager
def damage_reported(form: str) -> Iterator[None]:
    """Format libraries raise nearly every kind of exception on a broken file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error.args[-1] if error.args else "").split())[:200] or type(error).__name__
        raise InputError(f"cannot be read as {form}: it is damaged or cut short ({cause})", "file") from error
