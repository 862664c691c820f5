"""What every record of options shares: it is frozen, and its faults name the field."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from trslds.errors import InputError


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("must be a number, not true or false")
    return value


Number = BeforeValidator(_not_boolean)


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
            place = fault["loc"]
            # Where an option may also be "auto", the name of the alternative that failed follows the option's.
            if any(each["loc"] == (*place[:1], "literal['auto']") for each in error.errors()):
                place = (place[0], *place[2:])
            field = ".".join(map(str, place))
            raise InputError(f"{field}: {fault['msg']} (got {fault['input']!r:.80})", field) from None
