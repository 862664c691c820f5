"""The text in a table's cells, as numbers or as times."""

import re
from collections.abc import Iterable

import numpy as np

from trslds.arrays import Floats
from trslds.readers.options import Decimal
from trslds.readers.recording import Array

TEXT = np.dtypes.StringDType()
MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>", "#n/a", "#nv", "\\n", "-", "–", "—", ".", "?"]
)
_TRUTH = {"true": 1.0, "false": 0.0}
_SPACES = " \u00a0\u202f\u2009'’"
# 1.234 is a fraction in one country and a thousand and more in another.
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_INVISIBLE = str.maketrans({"\u2212": "-", "\u200b": None, "\ufeff": None})


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groups}{_SPACES}][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity)")


_NUMBERS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_UNGROUPED = {
    "point": str.maketrans("", "", "," + _SPACES),
    "comma": str.maketrans(",", ".", "." + _SPACES),
}


def tidy(cell: str) -> str:
    return cell.translate(_INVISIBLE).strip()


def number(cell: str, decimal: Decimal) -> float | None:
    """The cell's value, NaN if it is marked missing, or None if it is no number."""
    text = tidy(cell).lower().removeprefix("'")
    if text in MISSING:
        return np.nan
    if _NUMBERS[decimal].fullmatch(text):
        return float(text.translate(_UNGROUPED[decimal]))
    return _TRUTH.get(text)


def is_value(cell: str) -> bool:
    """Whether the cell is a number, under either decimal mark, or is marked missing."""
    return number(cell, "point") is not None or number(cell, "comma") is not None


def numbers(column: Array, decimal: Decimal) -> Floats | int:
    """The column's values, or the index of the first cell that is no number."""
    # NumPy's parser is far quicker, and agrees with `number` on all that it takes, but for these characters.
    if not any((np.strings.find(column, odd) >= 0).any() for odd in ("_" if decimal == "point" else "_.")):
        plain = column if decimal == "point" else np.strings.replace(column, ",", ".")
        try:
            return np.asarray(np.where((plain == "") | (plain == "NA"), "nan", plain).astype(np.float64))
        except ValueError:
            pass
    values = np.empty(len(column))
    for index, cell in enumerate(column):
        if (value := number(cell, decimal)) is None:
            return index
        values[index] = value
    return values


def decimal_mark(columns: Iterable[Array]) -> tuple[Decimal | None, str | None]:
    """The mark that some cell proves, or else a cell that could be read either way, with a comma if any has one."""
    doubtful = None
    for column in columns:
        for cell in column[(np.strings.find(column, ".") >= 0) | (np.strings.find(column, ",") >= 0)]:
            if _EITHER.fullmatch(text := tidy(cell)):
                doubtful = text if doubtful is None or ("," in text and "," not in doubtful) else doubtful
            elif (number(text, "point") is None) != (number(text, "comma") is None):
                return ("comma" if number(text, "point") is None else "point"), None
    return None, doubtful
