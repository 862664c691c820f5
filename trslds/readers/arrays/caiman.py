"""CaImAn's estimates: traces as (component, frame), and the components that passed its tests."""

import numpy as np

from trslds.errors import InputError
from trslds.readers.arrays import companions
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.assembly.curation import marked
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Recording

_TRACES = ("C", "F_dff", "S", "YrA")


def read_caiman(catalog: Catalog, options: ReadOptions, budget: Budget) -> Recording | None:
    name = options.variable or "C"
    entry = catalog.get(name) or catalog.get(f"estimates.{name}")
    if entry is None or entry.scope != "estimates" or entry.leaf not in _TRACES or entry.text or entry.cells:
        return None
    if len(entry.shapes[0]) != 2 or not entry.size or options.axes not in (None, "channel,time"):
        return None
    options.refuse("kind", "CaImAn's traces")
    catalog.use(entry, "CaImAn's traces, cell by frame", "variable")
    recording, cells = Recording([entry.load()[0].T], counts=False), np.arange(entry.shapes[0][0])
    # What CaImAn has not computed, it saves as the text "NoneType".
    if (passed := catalog.beside(entry, "idx_components")) is not None and not passed.text:
        if not np.isin(accepted := passed.load()[0], cells).all() and options.keep != ("all",):
            raise InputError(f"{passed} lists cells that {entry} lacks; `keep` as 'all' reads them all", "keep")
        catalog.use(passed, "the accepted cells", "keep")
        recording.curation = marked(np.isin(cells, accepted))
    rate = catalog.get("params.data.fr")
    if rate is not None and options.sample_rate is None and 1e-9 <= (hertz := companions.number(rate) or 0) <= 1e9:
        catalog.use(rate, "the steps a second", "sample_rate")
        recording.step = 1 / hertz
    return companions.on_its_clock(recording, catalog, entry, options, budget)
