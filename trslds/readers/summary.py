"""What was read, for people to check."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from trslds.annotations import AnnotationInfo
from trslds.model.emissions import FamilyName, suggest_emission
from trslds.notes import Note, as_lines, outline
from trslds.trials import Trials

_ROWS_AT_ONCE = 1 << 14


class Summary(BaseModel):
    """What a recording holds. `str()` gives it as lines of text."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    trials: int
    """The number of trials."""
    lengths: list[int]
    """Each trial's steps."""
    steps: int
    """The steps of all trials together."""
    channels: int
    """The number of channels."""
    channel_names: list[str]
    inputs: int
    """The number of known inputs."""
    input_names: list[str]
    bin_width: float | None
    """Seconds a step, if known."""
    missing: float
    """The share of values that are missing, from 0 to 1. Padding does not count."""
    emission: FamilyName
    """The family that `emission="auto"` takes."""
    annotations: list[AnnotationInfo] = []
    """The labels and values that came with the data."""
    notes: list[Note] = []
    """What was used as what, what was left out and why, and any doubts."""

    def __str__(self) -> str:
        shortest, longest = min(self.lengths), max(self.lengths)
        each = f"{shortest}" if shortest == longest else f"{shortest} to {longest}"
        lines = {
            "trials": f"{self.trials}",
            "lengths": f"{each} steps ({self.steps} in all)",
            **outline(self.channel_names, self.input_names, self.bin_width),
            "missing": f"{100 * self.missing:.3g}%",
            "emission": self.emission,
        }
        return as_lines(lines, self.annotations, self.notes)


def describe(trials: Trials) -> Summary:
    blocks = (trials.values[at : at + _ROWS_AT_ONCE] for at in range(0, trials.n_steps, _ROWS_AT_ONCE))
    return Summary(
        trials=trials.n_trials,
        lengths=trials.lengths.tolist(),
        steps=trials.n_steps,
        channels=trials.n_channels,
        channel_names=list(trials.channel_names),
        inputs=trials.n_inputs,
        input_names=list(trials.input_names),
        bin_width=trials.bin_width,
        missing=sum(int(np.isnan(block).sum()) for block in blocks) / trials.values.size,
        emission=suggest_emission(trials),
        annotations=trials.annotation_infos(),
        notes=list(trials.notes),
    )
