"""Finding an NWB object by its path, or by the last parts of that."""

from collections.abc import Collection

from trslds.errors import InputError
from trslds.readers.faults import listing, quoted


def pick(name: str | None, known: Collection[str], field: str, what: str) -> str:
    """The one path that is `name` or ends in it."""
    tail = "" if name is None else "/" + name.strip("/")
    found = [path for path in known if f"/{path}" == tail] or [path for path in known if f"/{path}".endswith(tail)]
    if len(found) == 1:
        return found[0]
    if not known:
        raise InputError(f"holds no {what} to read", field if name else "file")
    problem = f"holds several {what}" if found else f"holds nothing called {quoted(name)}"
    raise InputError(f"{problem}; choose with `{field}` among {listing(map(repr, sorted(found or known)))}", field)
