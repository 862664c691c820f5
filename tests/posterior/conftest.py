import pytest

from tests.posterior.made import World, quadrants


@pytest.fixture(scope="session")
def world():
    labels = {"channel_names": ["a", "<b>", "c"], "bin_width": 0.02, "annotations": {"side": [0, 1, 0, 1]}}
    return World(quadrants, labels=labels)


@pytest.fixture(scope="session")
def fit(world):
    """Two chains of one tree, the second with other labels."""
    return world.fit([(world.p, world.z), world.mirrored()], draws=20)
