"""Query results as CSV and as MATLAB files, for those who go on in a spreadsheet or in MATLAB."""

import csv
import io
import json
import re
from collections.abc import Hashable, Iterable
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from trslds import interruption
from trslds.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["to_csv", "to_mat"]

_USUAL_ROWS = ("trial", "time", "step")
_ROWS_AT_ONCE = 4096
_LONGEST_MATLAB_NAME = 63


def to_csv(dataset: "xr.Dataset") -> bytes:
    """States or a forecast as UTF-8 CSV: a row for each trial and step, and columns such as `x[0]` and `y[AVAL]`.

    Other tables name their own axes in the attribute `rows`. The steps that only pad a short trial are left out.
    So are variables that have none of the rows' axes, but for those named in `in_every_row`; `to_mat` keeps everything.
    Nodes go by the names that the figures give them, as in `occupancy[leaf 0]`.
    """
    from trslds.posterior.results import name_of

    if "node" in dataset.variables and "leaf" in dataset.data_vars:
        names = [*map(name_of, dataset["node"].values, dataset["leaf"].values)]
        dataset = dataset.assign(node=(dataset["node"].dims, np.array(names, np.str_)))
    rows = [dim for dim in dataset.attrs.get("rows", _USUAL_ROWS) if dim in dataset.dims]
    if not rows:
        raise InputError("only tables, such as bouts, states and forecasts, can be CSV", "format")
    sizes = {dim: dataset.sizes[dim] for dim in rows}
    # Steps that lie end to end go by their trial and time.
    keys = ["trial", "time"] if rows == ["step"] and {"trial", "time"} <= dataset.coords.keys() else rows
    header, blocks, measured = list[str](), [], np.zeros(tuple(sizes.values()), bool)
    for name in dict.fromkeys((*keys, *dataset.coords, *dataset.data_vars)):
        variable = dataset[name].variable
        repeated = name in dataset.attrs.get("in_every_row", ())
        if name in {*rows} - {*keys} or not (repeated or set(variable.dims) & set(rows)):
            continue
        others = [dim for dim in variable.dims if dim not in rows]
        full = variable.set_dims(sizes | {str(dim): dataset.sizes[dim] for dim in others})  # type: ignore[no-untyped-call]
        header += _column_names(name, [dataset[dim].values.tolist() for dim in others])
        blocks.append(full.values)
        if name in dataset.data_vars and variable.dtype.kind == "f" and set(rows) <= set(variable.dims):
            measured |= ~np.isnan(blocks[-1]).all(tuple(range(len(rows), full.ndim)))
    kept = np.argwhere(_within_trials(measured, rows))
    text = io.StringIO()
    writer = csv.writer(text)
    # Quoted, so that a spreadsheet that splits at semicolons cannot find a cell's start inside a name.
    csv.writer(text, quoting=csv.QUOTE_ALL).writerow(map(_inert, header))
    for at in range(0, len(kept), _ROWS_AT_ONCE):
        interruption.check()
        places = kept[at : at + _ROWS_AT_ONCE]
        writer.writerows(np.hstack([_cells(block[*places.T].reshape(len(places), -1)) for block in blocks]).tolist())
    # Excel takes a file for UTF-8 only if it starts with the byte-order mark.
    return text.getvalue().encode("utf-8-sig", "replace")


def to_mat(dataset: "xr.Dataset") -> bytes:
    """Any result as a MATLAB v5 file: its variables and coordinates, with the structs `dims` and `attrs`.

    Text becomes cell arrays of strings. Labels and positions count from 0, as they do in Python.
    """
    from scipy.io import savemat

    names = _matlab_names(dataset.variables, taken=("dims", "attrs"))
    content: dict[str, Any] = {new: _matlab_value(dataset.variables[old].values) for old, new in names.items()}
    content["dims"] = {new: _matlab_value([str(dim) for dim in dataset[old].dims]) for old, new in names.items()}
    content["attrs"] = {new: _matlab_value(dataset.attrs[old]) for old, new in _matlab_names(dataset.attrs).items()}
    for old in names:
        if dataset.variables[old].nbytes >= 1 << 31:
            raise InputError(f"{old} takes over 2 GiB, the most that a .mat file holds; ask for fewer trials", "format")
    file: Any = io.BytesIO()  # SciPy takes a stream, though its stubs ask for a path
    savemat(file, content, do_compression=True, long_field_names=True, oned_as="column")
    return bytes(file.getvalue())


def _column_names(name: Hashable, labels: list[list[Any]]) -> list[str]:
    return [f"{name}[{','.join(map(str, label))}]" if label else str(name) for label in product(*labels)]


def _within_trials(measured: NDArray[np.bool_], rows: list[str]) -> NDArray[np.bool_]:
    """Only time is padded: a forecast step that holds no number is still a step."""
    if rows[-1] != "time" or not measured.any():
        return np.ones_like(measured)
    return np.logical_or.accumulate(measured[..., ::-1], axis=-1)[..., ::-1]


def _inert(text: object) -> str:
    """Text that no spreadsheet runs as a formula, even one that splits cells at another mark than the comma."""
    return re.sub(r"(^|[;,\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])", r"\1'", str(text))


def _cells(block: NDArray[Any]) -> NDArray[np.object_]:
    if block.dtype.kind not in "biuf":
        return np.vectorize(_inert, otypes=[object])(block)  # type: ignore[no-any-return]
    cells = (block.astype(np.int8) if block.dtype.kind == "b" else block).astype(object)
    cells[np.isnan(block)] = ""
    # Spreadsheets take "-inf" for a formula; this they leave alone, and other programs read it as infinity.
    cells[np.isneginf(block)] = "-1e999"
    return cells


def _matlab_names(names: Iterable[Hashable], taken: tuple[str, ...] = ()) -> dict[Hashable, str]:
    valid: dict[Hashable, str] = {}
    for name in names:
        stem = re.sub(r"^(?![A-Za-z])", "v", re.sub(r"\W", "_", str(name), flags=re.ASCII))[:_LONGEST_MATLAB_NAME]
        new, count = stem, 1
        while new in taken or new in valid.values():
            count += 1
            new = f"{stem[: _LONGEST_MATLAB_NAME - 6]}_{count}"
        valid[name] = new
    return valid


def _matlab_value(value: Any) -> Any:
    if value is None:
        return np.empty((0, 0))
    if isinstance(value, str):
        return value
    if isinstance(value, dict) or (isinstance(value, list | tuple) and not all(map(np.isscalar, value))):
        return json.dumps(value, default=str)
    array = np.asarray(value)
    if array.dtype.kind in "iu":
        # MATLAB's integers round every quotient, and do not mix with its other types.
        return array.astype(np.float64) if np.abs(array).max(initial=0) < 2**53 else array
    if array.dtype.kind in "bfc" and (array.size or isinstance(value, np.ndarray)):
        return array
    return array.astype(str).astype(object)
