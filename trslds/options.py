"""What every record of options shares: it is frozen, and its faults name the field."""

import re
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from trslds.errors import InputError

# What was wanted, by the kind of pydantic's fault. The fields are those of its context.
_WANTED = {
    "int_(type|parsing|from_float)": "must be a whole number",
    "float_(type|parsing)|finite_number": "must be a number",
    "bool_(type|parsing)": "must be true or false",
    "string_(type|unicode)": "must be text",
    "(list|tuple)_type": "must be a list",
    "(dict|model|model_attributes)_type": "must be a set of named options",
    "greater_than": "must be above {gt:,.15g}",
    "greater_than_equal": "must be at least {ge:,.15g}",
    "less_than": "must be below {lt:,.15g}",
    "less_than_equal": "must be at most {le:,.15g}",
    "literal_error": "must be {expected}",
    "too_short": "must list at least {min_length:,}",
    "too_long": "must list at most {max_length:,}",
    "string_too_short": "must not be empty",
    "string_too_long": "must have at most {max_length:,} characters",
    "string_pattern_mismatch": "must be an id that the service gave",
    "missing": "must be given",
    "extra_forbidden": "is not an option",
    "value_error": "{error}",
}


def wanted(fault: Mapping[str, Any]) -> str:
    """One of pydantic's faults, in the user's terms."""
    words = next((words for kinds, words in _WANTED.items() if re.fullmatch(kinds, fault["type"])), None)
    return str(fault["msg"]) if words is None else words.format_map(fault.get("ctx", {}))


def as_meant(value: Any) -> Any:
    """A number that was typed may have a decimal comma, or a proper minus sign."""
    if isinstance(value, bool | np.bool_):
        raise ValueError("must be a number, not true or false")
    if not isinstance(value, str):
        return value
    text = value.strip().replace("−", "-")
    if re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", text):
        raise ValueError("has a comma that could mark decimals or thousands: write a point, or no mark")
    return text.replace(",", ".") if re.fullmatch(r"[+-]?[0-9]+,[0-9]+(e[+-]?[0-9]+)?", text) else text


def inclusive_range(text: str) -> range | None:
    """The numbers that "4-7" stands for, which are 4, 5, 6 and 7."""
    found = re.fullmatch(r" *([0-9]{1,9}) *[-–] *([0-9]{1,9}) *", text)
    return range(int(found[1]), int(found[2]) + 1) or None if found else None


Number = BeforeValidator(as_meant)


class Options(BaseModel):
    """A frozen record whose faults are `InputError`s that name the field."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(dict(options))
        except ValidationError as error:
            fault = error.errors()[0]
            if isinstance(cause := fault.get("ctx", {}).get("error"), InputError):
                raise cause from None
            place, words = fault["loc"], wanted(fault)
            # Where an option may also be "auto", the name of the alternative that failed follows the option's.
            for at in (1, 2):  # or that of a list's item
                if any(each["loc"] == (*place[:at], "literal['auto']") for each in error.errors()):
                    place = place[:at] + place[at + 1 :]
                    words += ', or "auto"' * (fault["type"] != "value_error")
                    break
            field = ".".join(map(str, place))
            raise InputError(f"{field}: {words} (got {fault['input']!r:.80})", field) from None
