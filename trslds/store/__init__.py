"""Data sets and posteriors as Zarr v3, in a folder, on S3 or in memory. Only this package knows the layout."""

from trslds.store.datasets import DataSet, Part, load_trials, save_trials
from trslds.store.documents import read_document, write_document
from trslds.store.fits import FitStore, Paths, Summary
from trslds.store.hierarchy import FORMAT_VERSIONS
from trslds.store.journal import Superseded
from trslds.store.locations import delete, join, size
from trslds.store.objects import StoreError
from trslds.store.writer import ChainWriter

__all__ = [
    "FORMAT_VERSIONS",
    "ChainWriter",
    "DataSet",
    "FitStore",
    "Part",
    "Paths",
    "StoreError",
    "Summary",
    "Superseded",
    "delete",
    "join",
    "load_trials",
    "read_document",
    "save_trials",
    "size",
    "write_document",
]
