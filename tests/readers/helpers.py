import datetime
import warnings

import h5py
import numpy as np
import pytest
from pynwb import NWBHDF5IO, NWBFile

import trslds
from trslds.readers import ReadingWarning

RAGGED = [np.random.default_rng(steps).normal(size=(steps, 3)) for steps in (12, 7, 9)]
# 40 steps of a walk in 12 dimensions, with few enough digits to survive any format.
WALK = (200 + np.random.default_rng(0).normal(0, 2, (40, 12)).cumsum(0)).round(3)
# 120 spikes of three units in 2 s, as samples at 30 kHz that avoid the edges of bins.
UNITS = np.random.default_rng(1).choice([3, 8, 21], 120)
SAMPLES = np.sort(np.append(np.random.default_rng(2).integers(0, 6000, 119), 5990)) * 10 + 5
SECONDS = SAMPLES / 30_000
TRAINS = [SECONDS[unit == UNITS] for unit in (3, 8, 21)]
COUNTS = np.column_stack([np.bincount(SAMPLES[unit == UNITS] // 600, minlength=100) for unit in (3, 8, 21)])


def read(source, **options):
    """A reading that leaves no doubt."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", ReadingWarning)
        return trslds.read(source, **options)


def doubted(source, option, *phrases, **options):
    """A reading with a warning that names `option`."""
    with pytest.warns(ReadingWarning) as caught:
        trials = trslds.read(source, **options)
    (note,) = [note for note in trials.notes if note.kind == "warning" and note.option == option]
    assert note.text in [str(warning.message) for warning in caught]
    for phrase in phrases:
        assert phrase in note.text
    return trials


def lines(*rows, delimiter=","):
    """Text as it is, and any other row as cells, with NaN for an empty one."""
    joined = (row if isinstance(row, str) else delimiter.join("" if x != x else str(x) for x in row) for row in rows)
    return "".join(f"{row}\n" for row in joined)


def session():
    return NWBFile("test", "test", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))


def saved(nwb, path):
    with NWBHDF5IO(path, "w") as writer:
        writer.write(nwb)
    return path


def refusal(source, field, *phrases, **options):
    with pytest.raises(trslds.InputError) as caught:
        trslds.read(source, **options)
    assert caught.value.field == field, caught.value
    for phrase in phrases:
        assert phrase in str(caught.value)
    return caught.value


def assert_holds(trials, expected):
    assert trials.lengths.tolist() == [len(trial) for trial in expected]
    np.testing.assert_allclose(trials.values, np.concatenate(expected), rtol=1e-12)


def cell(items, shape=None):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array.reshape(shape or (1, -1))


def struct_array(**fields):
    array = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, items in fields.items():
        array[name] = cell(items)
    return array


def save_mat73(path, variables):
    """What `savemat` would write, in the layout of MATLAB's `save -v7.3`."""

    def references(items):
        refs = file.require_group("#refs#")
        stored = [write(refs, f"r{next(numbers)}", item).ref for item in items.flat]
        return np.array(stored, h5py.ref_dtype).reshape(items.shape).T

    def write(group, name, value):
        if isinstance(value, dict) or getattr(getattr(value, "dtype", None), "names", None):
            node, kind = group.create_group(name), "struct"
            if isinstance(value, dict):
                for field, item in value.items():
                    write(node, field, item)
            else:
                for field in value.dtype.names:
                    node[field] = references(value[field])
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif hasattr(value, "tocsc"):
            node, kind = group.create_group(name), "double"
            node.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
            node.attrs["MATLAB_sparse"] = value.shape[0]
        elif np.asarray(value).dtype == object:
            node, kind = group.create_dataset(name, data=references(value)), "cell"
        elif np.size(value) == 0:
            node, kind = group.create_dataset(name, data=np.zeros(2, "u8")), "double"
            node.attrs["MATLAB_empty"] = 1
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    numbers = iter(range(10**6))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
