"""Query results for other programs: a spreadsheet, MATLAB, pynapple, and whatever reads NWB."""

from trslds.export.matlab import to_mat
from trslds.export.session import add_to_nwb, to_nwb, to_pynapple
from trslds.export.spreadsheet import to_csv

__all__ = ["add_to_nwb", "to_csv", "to_mat", "to_nwb", "to_pynapple"]
