"""A query's result on the wire: as JSON for anyone, and as .npz, from which the client rebuilds it exactly."""

import io
import json
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic_core import to_json

from trslds import export, interruption

# The .npz entry that holds, as JSON text, what the arrays cannot: dimensions, which are coordinates, and attributes.
LAYOUT = "__layout__"
_VALUES_AT_ONCE = 1 << 15


def as_json(result: xr.Dataset) -> bytes:
    """Each variable as a top-level key, with `dims`, `coords` and `attrs` beside them. NaN and infinity are null."""
    text = io.BytesIO()
    text.write(b"{")
    for name, variable in result.data_vars.items():
        text.write(_json(name) + b":")
        text.writelines(_json_pieces(variable.values))
        text.write(b",")
    beside = {
        "dims": {name: variable.dims for name, variable in result.variables.items()},
        "coords": {name: coordinate.values for name, coordinate in result.coords.items()},
        "attrs": result.attrs,
    }
    text.write(_json(beside).removeprefix(b"{"))
    return text.getvalue()


def _json_pieces(array: NDArray[Any]) -> Iterator[bytes]:
    """A block at a time, since a number takes four times the memory in a list, and other threads need their turn."""
    if array.size <= _VALUES_AT_ONCE:
        yield _json(array)
        return
    rows = _VALUES_AT_ONCE // array[0].size
    for at in range(0, len(array), max(rows, 1)):
        interruption.check()
        yield b"," if at else b"["
        yield from [_json(array[at : at + rows])[1:-1]] if rows else _json_pieces(array[at])
    yield b"]"


def _json(value: Any) -> bytes:
    return to_json(value, inf_nan_mode="null", fallback=_plain)


def as_npz(result: xr.Dataset) -> bytes:
    layout = {
        "dims": {name: variable.dims for name, variable in result.variables.items()},
        "coords": list(result.coords),
        "attrs": result.attrs,
        "variable_attrs": {name: variable.attrs for name, variable in result.variables.items() if variable.attrs},
    }
    arrays = {str(name): variable.values for name, variable in result.variables.items()}
    return pack(arrays | {LAYOUT: np.array(json.dumps(layout, default=_plain))})


def from_npz(content: bytes) -> xr.Dataset:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        layout = json.loads(arrays[LAYOUT].item())
        variables = {
            name: xr.Variable(dims, arrays[name], layout["variable_attrs"].get(name))
            for name, dims in layout["dims"].items()
        }
    coords = {name: variables.pop(name) for name in layout["coords"]}
    return xr.Dataset(variables, coords, layout["attrs"])


def pack(arrays: dict[str, NDArray[Any]]) -> bytes:
    """An .npz that loads without pickle. It holds no dates, so equal arrays give equal bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as entry:
                np.save(entry, array.astype(str) if array.dtype == object else array, allow_pickle=False)
    return buffer.getvalue()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")


class Format(NamedTuple):
    media_type: str
    encode: Callable[[xr.Dataset], bytes]


FORMATS = {
    "json": Format("application/json", as_json),
    "npz": Format("application/x-npz", as_npz),
    "mat": Format("application/x-matlab-data", export.to_mat),
    "csv": Format("text/csv", export.to_csv),
    "nwb": Format("application/x-nwb", export.to_nwb),
}
