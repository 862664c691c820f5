import pytest

from tests.plots.drawing import NAMES
from tests.posterior.made import World, quadrants


@pytest.fixture(scope="package")
def world():
    return World(quadrants, labels={"channel_names": NAMES, "bin_width": 0.02, "annotations": {"said": NAMES * 130}})


@pytest.fixture(scope="package")
def fit(world):
    return world.fit()
