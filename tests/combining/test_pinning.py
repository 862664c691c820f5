"""Frames are pinned by shared data, and nothing is compared across frames that are not."""

import numpy as np
import pytest

import trslds
from tests.plots.drawing import caption
from tests.posterior.made import World, quadrants

NAMES = np.array(list("abcdef"))
# The channels c and d carry no signal, and e is a copy of a.
LOADINGS = np.array([[1, 0], [0, 1], [0, 0], [0, 0], [1, 0], [1, 1]], float)


def fit_of(*owned, emptied=()):
    """A recording for each trial of a known world, with these of its channels."""

    def make(spec, rng):
        wide = {"C": LOADINGS, "d": np.zeros(6), "F": np.zeros((6, 0)), "S": np.full(6, 0.01)}
        return quadrants(spec, rng).replace(**wide)

    world = World(make, (60,) * len(owned))
    parts = [
        trslds.Trials.of(y[:, np.isin(NAMES, [*own])], channel_names=sorted(own))
        for y, own in zip(world.trials.y, owned, strict=True)
    ]
    world.trials = trslds.combine(parts, annotations={"strain": np.arange(len(owned)) % 2})
    for table, columns in zip(world.trials.recordings.tables, emptied, strict=False):
        table[:, columns] = np.nan
    order = [NAMES.tolist().index(name) for name in world.trials.channel_names]
    world.p = world.p.replace(C=world.p.C[order], d=world.p.d[order], F=world.p.F[order], S=world.p.S[order])
    return world.fit()


@pytest.mark.parametrize(
    ("owned", "pinned"),
    [
        (("abc", "abf"), [True, True]),
        (("abcd", "cdef"), [True, False]),
        (("abce", "aef"), [True, False]),
        (("abcd", "ab", "bef", "ef"), [True, True, False, False]),
        (("abcd", "bef", "ef", "ef"), [False, True, True, True]),
        (("abc", "abef", "ef"), [True, True, True]),
    ],
    ids=["enough", "only noise", "a copy", "two islands", "the larger island", "by way of another"],
)
def test_shared_channels_must_show_the_whole_state(owned, pinned):
    assert fit_of(*owned).alignment().pinned.values.tolist() == pinned


def test_a_stored_column_without_data_is_not_shared():
    found = fit_of("abef", "abef", emptied=([0, 1], [2, 3])).alignment()
    assert (found.pinned.values.tolist(), found.shared_channels.values.tolist()) == ([True, False], [0, 0])


@pytest.mark.parametrize("last", ["ab", "bef"])
def test_loose_frames_are_not_compared(last):
    fit, loose = fit_of("ab", "ab", "ab", last), last != "ab"
    groups, relation = fit.by_recording(group="strain"), fit.relate("strain", shuffles=19)
    assert groups.pinned.values.tolist() == [True, True, True, not loose]
    for values in (groups.p_occupancy, groups.group_occupancy, relation.p):
        assert np.isnan(values).all() == loose
    assert np.isfinite(groups.occupancy).all()
    said = [groups.warning.item(), relation.summary.item(), fit.occupancy().warning.item()]
    figures = fit.plot.by_recording(group="strain"), fit.plot.occupancy(), fit.plot.relate("strain")
    for text in (*said, *map(caption, figures)):
        assert ("do not compare them" in " ".join(text.split())) == loose
