"""What the reading process runs. It stands apart so that the process need not import the web framework."""

from collections.abc import Callable

from trslds.readers import Summary, describe
from trslds.store import save_trials
from trslds.systems import simulate
from trslds.trials import Trials


def store_recording(read: Callable[[], Trials], location: str) -> Summary:
    trials = read()
    save_trials(location, trials)
    return describe(trials)


def simulated(name: str, seed: int, trials: int | None, steps: int | None) -> Trials:
    return Trials.of(simulate(name, seed, trials=trials, steps=steps).y)
