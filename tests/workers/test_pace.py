"""Progress and time left, on a made-up clock."""

import pytest

from trslds_workers.fits.pace import Timings, Work, seconds_left, share_done

ITERATIONS = 100


def candidate(effort=1.0, done=(0, 0), ended=False, timings=None):
    return Work(effort, ITERATIONS, done, True, ended, timings or Timings())


def timed(start=3.0, score=None):
    """Both chains ran from second 0, at a tenth of a second an iteration."""
    timings = Timings()
    for chain in (0, 1):
        timings.note_chain(chain, True, 0, 0, 0)
        timings.note_chain(chain, True, 0, 1, start)
        timings.note_chain(chain, True, 1, 51, start + 5)
    if score is not None:
        timings.note_score(True, 20)
        timings.note_score(False, 20 + score)
    return timings


def test_scores_and_larger_models_count_as_work():
    sampled = [candidate(done=(100, 100)) for _ in range(3)]
    refit = sampled[0].again(1)
    shares = [
        share_done([fit._replace(ended=at < scored) for at, fit in enumerate(sampled)] + [refit]) for scored in range(4)
    ]
    assert shares == pytest.approx([6 / 11, 7 / 11, 8 / 11, 9 / 11])
    assert share_done([candidate(1, (100, 100), ended=True), candidate(3)]) == 0.25


def test_time_left_falls_while_a_fit_is_scored():
    first, second = candidate(done=(100, 100), ended=True, timings=timed(score=40)), candidate(done=(100, 100))
    second.timings.note_score(True, 100)
    stages = [[first, second], [second.again(1)]]
    assert [seconds_left(stages, 2, now) for now in (100, 110, 130)] == pytest.approx([53, 43, 23])
    assert seconds_left(stages, 2, 1000) is None


def test_time_left_follows_the_size_of_what_is_to_come_and_the_actors_that_can_share_it():
    running, larger = candidate(done=(50, 50), timings=timed())._replace(is_scored=False), candidate(2).again(1)
    assert seconds_left([[running], [larger]], 1, 8) == pytest.approx(2 * 5 + 2 * 26)
    assert seconds_left([[larger, running]], 1, 8) == pytest.approx(2 * 26 + 2 * 5)
    assert seconds_left([[running], [larger]], 2, 8) == seconds_left([[running], [larger]], 64, 8) == pytest.approx(31)


def test_neither_a_start_nor_a_wait_for_an_actor_sets_the_pace():
    timings = Timings()
    timings.note_chain(0, True, 0, 0, 0)
    timings.note_chain(0, True, 0, 1, 60)
    assert seconds_left([[candidate(done=(1, 0), timings=timings)]], 1, 60) is None
    timings.note_chain(0, True, 1, 11, 61)
    timings.note_chain(0, False, 11, 10, 61)
    for before, done, now in ((10, 10, 500), (10, 12, 503), (12, 22, 504)):
        timings.note_chain(0, True, before, done, now)
    assert (timings.start, timings.iteration) == (60, 0.1)
