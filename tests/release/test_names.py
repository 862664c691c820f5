"""A program written against the release keeps working. Names may be added, but not removed or changed."""

from pathlib import Path

import pytest

import trslds
from tests.release import calls, surface


def test_every_function_class_and_argument_is_there(released):
    assert surface.broken(released["python"], surface.python_names()) == []


def test_every_deliberate_break_has_its_upgrade_step():
    changelog = (Path(__file__).parents[2] / "CHANGELOG.md").read_text()
    assert [heading for heading in surface.UPGRADE_STEPS if f"### {heading}\n" not in changelog] == []


def test_every_command_and_flag_is_there(released):
    assert surface.broken(released["command"], surface.commands()) == []


@pytest.mark.parametrize("family", calls.FAMILIES)
def test_a_new_fit_gives_every_variable(released, latest, family):
    fit = trslds.fit(calls.recording(latest, family), progress=False, **calls.MODEL)
    assert surface.broken(released[family], surface.variables(calls.answers(fit))) == []


@pytest.mark.parametrize(
    ("later", "keeps"),
    [
        (lambda y, steps=30, *, seed=0, added=None: None, True),
        (lambda y, steps=30, seed=0: None, True),
        (lambda y, steps=30: None, False),
        (lambda y, steps=31, *, seed=0: None, False),
        (lambda y, *, steps=30, seed=0: None, False),
        (lambda y, added=None, steps=30, *, seed=0: None, False),
        (lambda y, steps=30, *, seed=0, added: None, False),
        (lambda data, steps=30, *, seed=0: None, False),
    ],
)
def test_only_a_change_that_breaks_a_call_is_reported(later, keeps):
    before = {"f": surface.about_member("f", lambda y, steps=30, *, seed=0: None)}
    assert (surface.broken(before, {"f": surface.about_member("f", later)}) == []) == keeps
