"""The methods paragraph for a paper, from what the store records and the diagnostics and the check find."""

from typing import Any

import numpy as np
import xarray as xr

from trslds.posterior.checking.words import NOUNS
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Query, query
from trslds.posterior.queries.diagnostics import diagnostics
from trslds.posterior.queries.findings.check import check
from trslds.posterior.queries.replies import Reply
from trslds.posterior.results import listed, percent, provenance
from trslds.posterior.snapshot import Snapshot
from trslds.version import __version__

_CHECK: Query = vars(check)["query"]
_DIAGNOSTICS: Query = vars(diagnostics)["query"]

# By the words that cite each.
_REFERENCES = {
    "Gelman et al., 1996": "Gelman A, Meng X-L, Stern H (1996). Posterior predictive assessment of model fitness via "
    "realized discrepancies. Statistica Sinica 6, 733–760.",
    "Linderman et al., 2017": "Linderman SW, Johnson MJ, Miller AC, Adams RP, Blei DM, Paninski L (2017). Bayesian "
    "learning and inference in recurrent switching linear dynamical systems. AISTATS.",
    "Nassar et al., 2019": "Nassar J, Linderman SW, Bugallo MF, Park IM (2019). Tree-structured recurrent switching "
    "linear dynamical systems for multi-scale modeling. ICLR.",
    "Polson et al., 2013": "Polson NG, Scott JG, Windle J (2013). Bayesian inference for logistic models using "
    "Pólya-gamma latent variables. Journal of the American Statistical Association 108, 1339–1349.",
    "Vehtari et al., 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner P-C (2021). Rank-normalization, "
    "folding, and localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16, 667–718.",
}
_MODELS = {
    "trslds": "tree-structured recurrent switching linear dynamical system (Nassar et al., 2019)",
    "rslds": "recurrent switching linear dynamical system (Linderman et al., 2017)",
    "slds": "switching linear dynamical system",
    "lds": "linear dynamical system",
}
_LAWS = {
    "gaussian": "Gaussian with independent noise",
    "gaussian_full": "Gaussian with a full noise covariance",
    "poisson": "Poisson",
    "bernoulli": "Bernoulli",
}
_SEARCHED = {
    "latent_dim": "the latent size",
    "leaves": "the number of leaves",
    "lam": "λ",
    "sticky": "whether switches depend on the previous leaf",
    "channel_lags": "the order of the channels' noise",
    "tails": "the tails of the noise",
}


class Methods(Reply):
    text: str
    """The paragraph."""
    references: list[str]
    """(reference): the works that it cites."""


def _cost(snapshot: Snapshot, **_: Any) -> Cost:
    return Cost(len(_REFERENCES), sum(each.cost(snapshot.whole, {}).work for each in (_CHECK, _DIAGNOSTICS)))


@query(Methods, _cost)
def methods(snapshot: Snapshot) -> xr.Dataset:
    """The `text` of a paper's methods, with its `references`: data, model, sampler, diagnostics and check."""
    whole = snapshot.whole
    whole.require_draws()
    text = " ".join(filter(None, [*_of_model(whole), *_of_sampler(whole), *_of_checks(whole), _of_software(whole)]))
    references = np.array([work for words, work in _REFERENCES.items() if words in text])
    return xr.Dataset({"text": text, "references": ("reference", references)}, attrs=provenance(whole, pool_of(whole)))


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _of_model(snapshot: Snapshot) -> list[str]:
    spec, data, unit = snapshot.spec, snapshot.data, "s" if snapshot.data.bin_width else "steps"
    steps = f"{data.n_steps:,} {f'bins of {data.bin_width:g} s' if data.bin_width else 'time steps'}"
    sizes = [_counted(data.n_channels, "channel"), _counted(data.n_trials, "trial"), f"{steps} in all"]
    sizes += [_counted(data.n_inputs, "known input")] * bool(data.n_inputs)
    source = "the data" if data.recordings is None else f"{len(data.recordings.names)} recordings jointly"
    shape = "whose shape each chain found for itself" if spec.tree == "auto" else "of fixed shape"
    tree = f" at the leaves of a tree {shape}, with λ = {spec.lam:.3g}" * (spec.model == "trslds")
    regimes = f" and {spec.leaves} linear regimes{tree}" * (spec.leaves > 1)
    law = _LAWS.get(spec.emission, spec.emission.replace("_", " "))
    law = "given independent Student's t noise" if spec.student and spec.emission == "gaussian" else law
    chosen = [words for name, words in _SEARCHED.items() if name in snapshot.store.searched]
    return [
        f"We fitted a {_MODELS[spec.model]} to {source} ({', '.join(sizes)}).",
        f"The model had {_counted(spec.latent_dim, 'latent dimension')}{regimes}.",
        "Switches depended on the previous regime as well as on the latent state." * (spec.markov and spec.recurrent),
        "The noise of the latent state followed Student's t distribution." * spec.student,
        f"Observations were {law}{f', autoregressive of order {spec.lags}' * bool(spec.lags)}.",
        f"Slow drift was removed from each channel by local linear regression, with a bandwidth of {spec.drift} {unit}."
        * spec.drifts,
        f"A search on the same data chose {listed(chosen)}." if chosen else "",
    ]


def _of_sampler(snapshot: Snapshot) -> list[str]:
    spec, pool, counts = snapshot.spec, pool_of(snapshot), sorted({snapshot.counts[at] for at in snapshot.drawn})
    augmented = spec.leaves > 1 or (snapshot.family.counts and snapshot.family.conjugate)
    moves = ["Gibbs sampling" + " with Pólya-gamma augmentation (Polson et al., 2013)" * augmented]
    moves += ["Metropolis-Hastings moves"] * (spec.moves == "all" or not snapshot.family.conjugate)
    draws = f"{counts[0]:,}" + f" to {counts[-1]:,}" * (len(counts) > 1)
    dropped = len(snapshot.drawn) - len(pool.chains)
    return [
        f"We sampled the posterior by {listed(moves)}, in {_counted(len(snapshot.drawn), 'chain')} of "
        f"{spec.warmup:,} warm-up iterations and {draws} kept draws.",
        "The fit had not ended." * snapshot.provisional,
        f"We left out {_counted(dropped, 'chain')} that fitted far worse than the rest." * bool(dropped),
        "Results pool the chains, with their regimes matched to those of the chain that agreed best with the others."
        * (len(pool.chains) > 1 and spec.leaves > 1),
    ]


def _of_checks(snapshot: Snapshot) -> list[str]:
    found, checked = (each.answer(snapshot, {}) for each in (_DIAGNOSTICS, _CHECK))
    alike, rhat = found["repeatability"].values, found["rhat"].values[np.isfinite(found["rhat"].values)]
    mixing = (
        "mixed" if found["mixed"] else "not been shown to mix, so the intervals are not those of the exact posterior"
    )
    largest = f" (largest R-hat {rhat.max():.2f}; Vehtari et al., 2021)" if len(rhat) else ""
    names, passed = checked["statistic"].values, checked["passed"].values
    outcomes = [
        f"{verb} the data in the {listed([NOUNS[name] for name in names[which]])}"
        for verb, which in (("matched", passed), ("differed from", ~passed))
        if which.any()
    ]
    return [
        f"The chains had {mixing}{largest}.",
        "From random halves of the chains, we estimate that a fit with another seed would give "
        f"{percent(alike[-1])} of the time steps the same regime."
        if len(alike) > 1 and np.isfinite(alike[-1])
        else "",
        f"In a posterior predictive check (Gelman et al., 1996) at a family-wise level of "
        f"{checked.attrs['level']:.0%}, {checked.attrs['simulations']} simulated data sets {', but '.join(outcomes)}.",
    ]


def _of_software(snapshot: Snapshot) -> str:
    began = snapshot.store.attributes.get("package_version", __version__)
    later = f", and analysed with version {__version__}" * (began != __version__)
    return f"The model was fitted with trslds {began} and seed {snapshot.spec.seed}{later}."
