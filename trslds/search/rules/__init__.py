"""The "auto" rules that need only a look at the data, and which options are then left to pilot runs."""

from statistics import median_high
from typing import Any

from trslds.errors import InputError
from trslds.search.rules.drift import suggest_drift
from trslds.search.rules.noise import heavy_tailed, suggest_lags
from trslds.search.rules.shared_noise import shares_noise
from trslds.spec import Request, Spec
from trslds.trials import Trials

_FEWEST_STEPS, _SHORTEST_TRIAL = 50, 5


def resolved(spec: Spec, trials: Trials) -> Spec:
    """These options with nothing left open, or an error where they cannot fit `trials`."""
    spec = (spec.as_published() if spec.moves == "paper" else spec).with_family(trials)
    if spec.drift == "auto":
        measured = spec.emission == "auto" or not spec.build_family().counts
        found = [steps for part in trials.apart() if measured and (steps := suggest_drift(part))]
        spec = spec.but(drift=float(f"{min(found, default=0) * (trials.bin_width or 1):.3g}"))
    trials, settled = spec.build_drift(trials).removed(trials), dict[str, Any]()
    if spec.emission == "auto":
        free = spec.moves == "all" and not spec.lags and not spec.student and trials.recordings is None
        spec = spec.but(emission="gaussian_full" if free and shares_noise(trials) else "gaussian")
    # Of several recordings, the middle one decides.
    parts = trials.apart() if spec.build_family().takes_lags else []
    if spec.channel_lags == "auto":
        settled["channel_lags"] = median_high([suggest_lags(part, spec.latent_dim) for part in parts] or [0])
    if spec.tails == "auto":
        heavy = median_high([heavy_tailed(part, spec.latent_dim) for part in parts] or [False])
        settled["tails"] = "student" if heavy else "gaussian"
    spec = spec.but(**settled)
    if spec.sticky != "auto":
        return spec
    # Where leaves do not flicker, stickiness only takes over the hyperplanes' work. The search looks further.
    flickers = spec.lags > 0 or spec.asks_for_bouts
    return spec.but(sticky=flickers and spec.leaves > 1 and spec.recurrent)


def may_try_stickiness(spec: Spec) -> bool:
    """Whether a pilot run can tell that it is needed. Counts show x too faintly for one to measure its noise."""
    return spec.moves == "all" and not spec.markov and not spec.build_family().counts


def searched_for(asked: Request, usual: Spec, trials: Trials) -> list[str]:
    """The options that pilot runs must settle, or an error where `trials` are too short for that.

    `usual` is the provisional request, resolved."""
    names = asked.open_sizes + ["dwell"] * (asked.dwell is not None and not asked.priors.switch_cost)
    long_enough = trials.n_steps >= _FEWEST_STEPS and trials.lengths.max() >= _SHORTEST_TRIAL
    if names and not long_enough:
        rule = f"{_FEWEST_STEPS} steps, and a trial of {_SHORTEST_TRIAL} or more"
        raise InputError(f"y is too short to settle {names[0]} from: that needs {rule}", names[0])
    tries_sticky = long_enough and may_try_stickiness(usual)
    doubts_tails = long_enough and usual.student and usual.leaves > 1
    doubts_lags = long_enough and asked.channel_lags == "auto" and usual.lags > 0
    follows = {
        "priors": "dwell" in names,
        "channel_lags": doubts_lags or (asked.latent_dim == "auto" and asked.channel_lags == "auto"),
        "tails": asked.tails == "auto" and (asked.latent_dim == "auto" or doubts_tails),
        "sticky": asked.sticky == "auto" and usual.leaves > 1 and (bool(names) or tries_sticky or doubts_lags),
    }
    return sorted({*names, *(name for name, wanted in follows.items() if wanted)} - {"dwell"})
