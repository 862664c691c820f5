"""What was read, for people to check."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from trslds.spec import Family, suggest_emission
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
    emission: Family
    """The family that `emission="auto"` takes."""

    def __str__(self) -> str:
        shortest, longest = min(self.lengths), max(self.lengths)
        each = f"{shortest}" if shortest == longest else f"{shortest} to {longest}"
        lines = {
            "trials": f"{self.trials}",
            "lengths": f"{each} steps ({self.steps} in all)",
            "channels": _counted(self.channel_names),
            "inputs": _counted(self.input_names),
            "bin width": "unknown" if self.bin_width is None else f"{self.bin_width:g} s",
            "missing": f"{100 * self.missing:.3g}%",
            "emission": self.emission,
        }
        return "\n".join(f"{label:<10} {text}" for label, text in lines.items())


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
    )


def _counted(names: list[str]) -> str:
    if names == [str(index) for index in range(len(names))]:
        return str(len(names))
    # A name must not be able to send control codes to a terminal.
    shown = [name if name.isprintable() else repr(name) for name in names[:8]]
    return f"{len(names)} ({', '.join(shown)}{', ...' if len(names) > 8 else ''})"
