"""Lists of names out of the pickled text in which pandas keeps them. Nothing is unpickled, so nothing can run."""

import pickletools
from typing import Any

from trslds.errors import InputError

_LITERALS = {"UNICODE", "STRING", "INT", "LONG", "FLOAT"}
Label = tuple[str, ...]


def labels_in(text: bytes) -> list[Label]:
    """A list of names, numbers, or tuples of those. Any other instruction is refused."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}
    for code, value, _ in pickletools.genops(text):
        if code.name in _LITERALS:
            stack.append(str(value))
        elif code.name == "MARK":
            marks.append(len(stack))
        elif code.name in ("LIST", "TUPLE"):
            start = marks.pop()
            stack[start:] = [stack[start:] if code.name == "LIST" else tuple(stack[start:])]
        elif code.name == "APPEND":
            item = stack.pop()
            stack[-1].append(item)
        elif code.name == "PUT":
            memo[value] = stack[-1]
        elif code.name == "GET":
            stack.append(memo[value])
        elif code.name != "STOP":
            raise _not_plain()
    labels = [item if isinstance(item, tuple) else (item,) for item in stack[0]]
    if not all(
        len(label) <= 8 and all(isinstance(part, str) and len(part) < 1000 for part in label) for label in labels
    ):
        raise _not_plain()
    return labels


def _not_plain() -> InputError:
    return InputError(
        "keeps its column names in a pickle of more than plain text, which is never loaded; "
        "load it with pandas and pass the data frame, or save it as CSV",
        "file",
    )
