"""Waiting for what another process does."""

import time

PATIENCE = 300  # seconds


def until(condition, pause=0.02):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(pause)
    return value
