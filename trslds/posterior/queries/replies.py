"""The JSON form of a result, which describes its main variables in the service's schema."""

from typing import Any

from pydantic import BaseModel, ConfigDict

Vector = list[float | None]
Matrix = list[Vector]
Cube = list[Matrix]


class Reply(BaseModel):
    """Each variable is a top-level key. Null stands for NaN or infinity."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True, defer_build=True)

    dims: dict[str, list[str]]
    """The names of each variable's axes."""
    coords: dict[str, list[Any]]
    """The labels along each axis."""
    attrs: dict[str, Any]
    """Facts about the answer as a whole, such as the chains that it rests on."""
