"""What the reading process runs. It stands apart so that the process need not import the web framework."""

from collections.abc import Callable, Mapping

from trslds.combining import combine
from trslds.readers import Summary, describe
from trslds.recordings import Channels
from trslds.store import load_trials, save_trials
from trslds.systems import simulate
from trslds.trials import Trials


def store_recording(read: Callable[[], Trials], location: str) -> Summary:
    trials = read()
    save_trials(location, trials)
    if trials.recordings is None:
        return describe(trials)
    # The channels that a recording lacks are not missing values.
    recorded = sum(table.size for table in trials.recordings.tables)
    return describe(trials).model_copy(update={"missing": 1 - int(trials.seen().sum()) / recorded})


def combined(locations: Mapping[str, str], channels: Channels, align_by: str | None) -> Trials:
    return combine({name: load_trials(location) for name, location in locations.items()}, channels, align_by=align_by)


def simulated(name: str, seed: int, trials: int | None, steps: int | None) -> Trials:
    return Trials.of(simulate(name, seed, trials=trials, steps=steps).y)
