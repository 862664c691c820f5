"""Sweeps in this process: over models, and over a recording and its surrogates."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from typing import Any, NamedTuple

import xarray as xr
from numpy.typing import ArrayLike
from tqdm import tqdm

from trslds.errors import InputError
from trslds.finishing import Cores, run_fit
from trslds.finishing.sweeps import BEST, Candidate, Outcome, candidates
from trslds.fitted import Fit
from trslds.readers import as_trials
from trslds.running import store_for
from trslds.selection.options import SweepOptions, parse_surrogates, parse_sweep
from trslds.selection.records import Record, failure, score_fit
from trslds.selection.surrogates import surrogates_of
from trslds.selection.table import as_table, describe
from trslds.spec import Auto, Spec
from trslds.store import FitStore, Part, join
from trslds.store.locations import objects_at
from trslds.trials import Trials, check_combined

_SEARCH_SHARE = 0.25  # of a fit's part of the progress bar


class SweepResult(NamedTuple):
    """What `trslds.sweep` gives."""

    ranking: xr.Dataset  # one row for each combination, the best score first
    best: Fit  # the recommended combination, fitted to all the data

    def __repr__(self) -> str:
        return as_table(self.ranking)


def sweep(
    y: Any,
    *,
    latent_dim: int | Auto | Sequence[int | Auto] | None = None,
    leaves: int | Auto | Sequence[int | Auto] | None = None,
    lam: float | Auto | Sequence[float | Auto] | None = None,
    inputs: Any = None,
    lengths: ArrayLike | None = None,
    annotations: Mapping[str, Any] | str | Sequence[str] | None = None,
    store: str | PathLike[str] | None = None,
    progress: bool = True,
    threads: int | None = None,
    **options: Any,
) -> SweepResult:
    """Fit every combination, rank them on held-out data, and fit the recommended one to all the data.

    The recommended model is the smallest within two standard errors of the best score.

    Args:
        y: The recording, as `trslds.fit` takes it.
        latent_dim: One latent size, or a list to try. Under "auto", each fit picks its own from the data that it sees.
        leaves: Likewise for the number of regimes. 1, 2, 4 and 8, unless this or another list is given.
        lam: Likewise for λ.
        inputs: Known inputs, laid out as `y` is.
        lengths: Each trial's steps. Unless given, wholly missing steps at a trial's end are padding.
        annotations: Labels or values for each trial or step, as in `trslds.fit`. No score depends on them.
        store: A folder or s3:// address that keeps every fit, the recommended one under `best`.
            The same call goes on from whatever is there.
        progress: Show a progress bar.
        threads: The cores to use, all unless given. The result does not depend on it.
        options: Any other option of `trslds.fit`, and these:
            holdout: The share of the data that is held out, 0.2 unless given.
            folds: With two or more, every part of the data is held out in turn.
            split: "trials" holds out whole trials and "time" a stretch of each. "auto" goes by the number of trials.
                "recordings" holds out whole ones of those that `trslds.combine` joined.
            horizon, filters, particles: As in `Fit.score`.
    """
    lists = {"latent_dim": latent_dim, "leaves": leaves, "lam": lam}
    spec, settings = parse_sweep({name: value for name, value in lists.items() if value is not None} | options)
    threads = Cores.checked({"threads": threads}).threads
    check_combined(y, inputs, lengths)
    trials = as_trials(y, inputs, lengths, annotations)
    with _bar(progress) as bar:
        fitter = _Fitter(store, threads, bar)
        specs, ranking, recommended = fitter.compare(trials, spec, settings, more_fits=1)
        try:
            best = fitter.fit(recommended, trials, BEST)
        except Exception as error:
            error.add_note(f"This came while fitting the recommended model to all the data.\n{as_table(ranking)}")
            raise
    for index, cause in zip(ranking.model.values, ranking.error.values, strict=True):
        if cause:
            warnings.warn(f"{describe(specs[index])} failed, and is left unranked: {cause}", stacklevel=2)
    return SweepResult(ranking, Fit(best))


def against_surrogates(
    y: Any,
    condition: str | None = None,
    *,
    store: str | PathLike[str] | None = None,
    progress: bool = True,
    threads: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """Whether the leaves find more in the data than in surrogates that keep only the trial averages, or the spectrum.

    The model and a single linear system are fitted to the data and to each surrogate, and scored on held-out parts.
    The result gives each one's `gain` of the first over the second, the data's `excess` over it, and a `summary`.

    Args:
        y: The recording, as `trslds.fit` takes it.
        condition: An annotation that labels the trials. They are shuffled within each label, or else among all.
        store: A folder or s3:// address that keeps every fit. The same call goes on from whatever is there.
        progress: Show a progress bar.
        threads: The cores to use, all unless given. The result does not depend on it.
        options: Those of `trslds.sweep`, with one value each.
    """
    spec, settings = parse_surrogates(options | {"condition": condition})
    threads, trials = Cores.checked({"threads": threads}).threads, as_trials(y)
    with _bar(progress) as bar:
        return _Fitter(store, threads, bar).compare(trials, spec, settings)[1]


def _bar(shown: bool) -> Any:
    return tqdm(total=1, disable=not shown, bar_format="{l_bar}{bar}| {elapsed}<{remaining}", smoothing=0)


class _Fitter:
    """Runs one fit after another under one progress bar."""

    def __init__(self, store: str | PathLike[str] | None, threads: int | None, bar: Any) -> None:
        if store is not None:
            objects_at(store)  # refuses what is no location
        self._store, self._threads, self._bar = None if store is None else fspath(store), threads, bar
        self._ended = 0
        self._first_error: Exception | None = None

    def compare(
        self, trials: Trials, spec: Spec, settings: SweepOptions, more_fits: int = 0
    ) -> tuple[list[Spec], xr.Dataset, Spec]:
        """Fit and score every candidate. Gives the combinations, their table, and the model for all the data."""
        made = surrogates_of(trials, settings, spec.seed)
        fits = list(candidates(trials, spec, settings, made))
        self._bar.total = len(fits) + more_fits
        records = [self._score(fit, settings) for fit in fits]
        outcome = Outcome.of([fit.spec for fit in fits], records, settings.folds, made)
        if (concluded := outcome.concluded()) is None:
            assert self._first_error is not None
            if not made:
                self._first_error.add_note("Every combination of the sweep failed; this was the first error.")
            raise self._first_error
        return outcome.specs, *concluded

    def fit(self, spec: Spec, trials: Trials, name: str, part: Part | None = None) -> FitStore:
        def report(done: int, wanted: int, work: str) -> None:
            share = _SEARCH_SHARE * done / wanted if work == "Searching" else _SEARCH_SHARE + 0.74 * done / wanted
            self._bar.update(max(self._ended + share - self._bar.n, 0))

        self._bar.set_description(describe(spec))
        try:
            location = None if self._store is None else join(self._store, name)
            posterior = store_for(location, trials, spec, replace_annotations=True, part=part)
            run_fit(posterior, threads=self._threads, report=report)
        finally:
            self._ended += 1
        self._bar.n = self._ended
        return posterior

    def _score(self, candidate: Candidate, settings: SweepOptions) -> Record:
        _, fold, spec, split, surrogate = candidate
        name = (
            f"{surrogate}-" * bool(surrogate) + f"latent{spec.latent_dim}-leaves{spec.leaves}-lam{spec.lam}/fold{fold}"
        )
        try:
            fitted = self.fit(spec, split.train, name, candidate.part(self._store) if self._store else None)
            return score_fit(fitted, split, settings)
        except (ArithmeticError, MemoryError, ValueError) as error:
            # A store that cannot be used is no fault of this combination's.
            if isinstance(error, InputError) and error.field == "store":
                raise
            self._first_error = self._first_error or error
            return failure(str(error) or type(error).__name__)
