"""Query results as CSV."""

import csv
import io
import re
from collections.abc import Hashable
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from trslds import interruption
from trslds.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_USUAL_ROWS = ("trial", "time", "step")
_ROWS_AT_ONCE = 4096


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
        full = variable.set_dims(sizes | {str(dim): dataset.sizes[dim] for dim in others})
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
