"""Fitting one model in this process."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from trslds.finishing import Cores, run_fit
from trslds.fitted import Fit
from trslds.model.emissions import FamilyOrAuto
from trslds.model.priors import Priors
from trslds.posterior.diagnostics.target import shortfalls
from trslds.readers import as_trials
from trslds.running import store_for
from trslds.running.progress import progress_bar
from trslds.spec import Auto, Model, Moves, Request, Spec, Tails
from trslds.trials import check_combined

_USUAL = Spec()


def fit(
    y: Any,
    *,
    latent_dim: int | Auto = _USUAL.latent_dim,
    leaves: int | Auto = _USUAL.leaves,
    lam: float | Auto = _USUAL.lam,
    model: Model = _USUAL.model,
    tree: Sequence[int] | Auto | None = None,
    sticky: bool | Auto = _USUAL.sticky,
    dwell: float | None = None,
    channel_lags: int | Auto = _USUAL.channel_lags,
    tails: Tails = _USUAL.tails,
    drift: float | Auto = _USUAL.drift,
    emission: FamilyOrAuto = _USUAL.emission,
    binomial_n: int | None = None,
    priors: Priors | Mapping[str, float | None] = _USUAL.priors,
    chains: int = _USUAL.chains,
    warmup: int = _USUAL.warmup,
    draws: int = _USUAL.draws,
    target_ess: float | None = None,
    max_draws: int | None = None,
    target_repeatability: float | None = None,
    max_chains: int | None = None,
    moves: Moves = _USUAL.moves,
    seed: int = _USUAL.seed,
    inputs: Any = None,
    lengths: ArrayLike | None = None,
    annotations: Mapping[str, Any] | str | Sequence[str] | None = None,
    store: str | PathLike[str] | None = None,
    progress: bool = True,
    threads: int | None = None,
) -> Fit:
    """Draw from the posterior of a tree-structured recurrent SLDS. Ctrl-C stops early and keeps what was drawn.

    Args:
        y: (trial, time, channel), (time, channel), a list of trials, or what `trslds.read` gives. NaN is missing.
        latent_dim: Size of the latent state. "auto" picks it by held-out prediction.
        leaves: The number of regimes, K. "auto" takes as many as pay, and leaves the tree's shape open too.
        lam: λ. A node at depth n departs from its parent with λ^n times the root's prior variance. "auto" learns it.
        model: "trslds", or "rslds", "slds" or "lds" for comparison.
        tree: A tree of any shape, as each node's parent with -1 for the root, or "auto" to let each chain find
            its own. Balanced and binary unless given.
        sticky: Let each choice depend on the previous leaf too, with a strength that is learnt. "auto" does where
            the dynamics are noisy.
        dwell: The typical time in a leaf that you expect: seconds where the bin width is known, else steps.
        channel_lags: The order of each Gaussian channel's own autoregressive noise. "auto" picks up to 4.
        tails: The law of the state's noise and of Gaussian channels'. "auto" takes "student" if there are outliers.
        drift: The bandwidth of each Gaussian channel's slow drift, in the unit of `dwell`; 0 for none. "auto" takes
            one where the channels drift far more slowly than the state moves.
        emission: The observation family. "auto" picks it from the values, and from what noise the channels share.
        binomial_n: The tries behind each binomial count. The largest count, unless given.
        priors: A `trslds.Priors`, or some of its fields.
        chains: Independent chains, each with its own start and its own tree. Every query pools them.
        warmup: Iterations of each chain that are thrown away.
        draws: Draws kept from each chain.
        target_ess: Go on past `draws` until every quantity's bulk effective sample size reaches this.
        max_draws: The cap on draws a chain under `target_ess`. Ten times `draws`, unless given.
        target_repeatability: Add chains until another seed is expected to give this share of the steps the same leaf.
        max_chains: The cap on chains under `target_repeatability`. Four times `chains`, unless given.
        moves: "paper" runs the paper's Gibbs blocks alone; "all" adds exact moves that mix better.
        seed: The root of every chain's random stream.
        inputs: Known inputs, laid out as `y` is.
        lengths: Each trial's steps. Unless given, wholly missing steps at a trial's end are padding.
        annotations: By name, labels or values for each trial or step, for `Fit.relate`; or the columns of `y` that
            hold them. They are stored with the data, and have no effect on the draws.
        store: A folder or s3:// address to write to while sampling. A fit of the same data and options that is
            already there is resumed, or extended to more `draws` or `chains`. Nothing is ever overwritten.
        progress: Show a progress bar.
        threads: The cores to use, all unless given. The draws do not depend on it.
    """
    given = locals()
    request = Request.checked({name: given[name] for name in Spec.model_fields})
    threads = Cores.checked({"threads": threads}).threads
    check_combined(y, inputs, lengths)
    trials = as_trials(y, inputs, lengths, annotations)
    posterior = store_for(store, trials, request, replace_annotations=True)
    result = Fit(posterior)
    try:
        with progress_bar(progress) as report:
            run_fit(posterior, threads=threads, report=report)
    except KeyboardInterrupt:
        if not (counts := posterior.counts()).any():
            raise
        advice = "" if store is None else "; the same call goes on from there"
        drawn = f"{counts.sum()} of {posterior.wanted * len(counts)} draws, from {(counts > 0).sum()} of {len(counts)}"
        warnings.warn(f"interrupted with {drawn} chains{advice}", stacklevel=2)
    else:
        for shortfall in shortfalls(posterior):
            warnings.warn(shortfall, stacklevel=2)
        if trials.recordings is not None and (doubt := result.alignment()["warning"].item()):
            warnings.warn(doubt, stacklevel=2)
    return result
