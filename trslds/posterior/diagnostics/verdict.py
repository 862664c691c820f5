"""Whether to trust a fit, and how deep, in plain words; and what to do next. Any doubt counts against it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trslds.posterior.alignment.modes import modes
from trslds.posterior.diagnostics.convergence import Table, table
from trslds.posterior.diagnostics.names import in_words
from trslds.posterior.diagnostics.settling import Settling, settling, started_alike
from trslds.posterior.recordings.pinning import pinning
from trslds.posterior.results import named
from trslds.posterior.snapshot import Snapshot

LARGEST_RHAT = 1.05
SMALLEST_ESS = 100
# Effective sizes from shorter chains are themselves too noisy to vouch for anything.
FEWEST_DRAWS = 100
_FAR_APART = 1.5  # an R-hat that more draws alone seldom mend
_NAMED_STRETCHES = 3
# Trees that share this many labels can only be told apart if one node holds nearly all steps.
_NEARLY_ALL = 0.99
_LONGER = "Extend the fit to several hundred draws a chain."


class Verdict(NamedTuple):
    converged: bool
    mixed: bool
    words: str
    advice: str


NO_DRAWS = Verdict(
    False, False, "No draws yet, so there is nothing to judge.", "Wait for the warm-up to end, or resume the fit."
)


def judge(snapshot: Snapshot, mode: int) -> Verdict:
    figures, trust = table(snapshot, mode), settling(snapshot, mode)
    faults = [*_faults_of_the_run(snapshot, mode, figures), *_faults_of_the_traces(snapshot, figures)]
    settled, of_tree = bool(trust.settled[-1]), _of_the_tree(snapshot, trust)
    deepest, frames = int(np.argmin(trust.settled)) - 1, pinning(snapshot, modes(snapshot)[mode].chains, 0)
    if faults:
        opening = "Do not rely on this fit's intervals yet." if settled else "Do not rely on this fit yet."
        of_chains = " ".join(fault for fault, _ in faults)
    else:
        opening = "Read each recording on its own." if frames.doubt else "Converged, as far as these checks can tell."
        if not settled:
            opening = f"Rely on this tree down to depth {deepest} only." if deepest else "Do not rely on this tree."
        of_chains = (
            f"The chains agree: R-hat is at most {figures.rhat.max():.3f}, and every quantity has at least "
            f"{int(min(figures.ess_bulk.min(), figures.ess_tail.min()))} effective draws."
        )
    empty = ""
    if figures.empty_leaves:
        empty = f"Next to no data falls in {named('leaf', 'leaves', figures.empty_leaves)}, which went unchecked."
    words = " ".join(part for part in (opening, of_tree, of_chains, empty, frames.doubt) if part)
    # A loose frame is a fault of the data, which no longer run mends, so its advice stands beside any other.
    first = _advice(snapshot, figures, faults, settled, deepest) if faults or not settled or not frames.doubt else ""
    return Verdict(settled and not faults and not frames.doubt, not faults, words, f"{first} {frames.advice}".strip())


def _advice(snapshot: Snapshot, figures: Table, faults: list[tuple[str, str]], settled: bool, deepest: int) -> str:
    """The one thing to do first."""
    fewer = " Fewer leaves would describe these data as well." * bool(figures.empty_leaves)
    run_is_whole = len(snapshot.counts) > 1 and not figures.left_out and min(snapshot.counts) >= FEWEST_DRAWS
    if settled or not run_is_whole:
        return (
            faults[0][1] if faults else "Use the results. A score on held-out data tells how good they are."
        ) + fewer
    if deepest:
        nodes = len(snapshot.tree.nodes_at(deepest))
        return (
            f"Read the results at depth {deepest}, or fit again with {nodes} leaves. More draws will not settle the "
            "rest. The figure of rival trees shows what they share."
        )
    return (
        "More draws will not help. Fit again with fewer leaves, or let the data choose their number. "
        "The figure of rival trees shows what they share."
    )


def _of_the_tree(snapshot: Snapshot, trust: Settling) -> str:
    count, settled = len(trust.searches), trust.settled
    if count < 2:
        return ""

    def some(number: int) -> str:
        return f"all {count} searches" if number == count else f"{number} of the {count} searches"

    def among(depth: int) -> str:
        return some(trust.agrees[:, depth].sum())

    first = int(np.argmin(settled))
    if settled[-1]:
        nested = f" They nest them in more than one way, so depth {first} is not settled." * bool(first)
        return f"The leaves are the same in {among(-1)}.{nested}"
    same = trust.shares[:, first] >= _NEARLY_ALL
    if first == 1 and np.any(same & ~trust.agrees[:, first]):
        return f"The fit and {some(same.sum())} leave nearly every step on one side, so they found no split."
    rivals = int(np.sum(trust.as_good & ~trust.agrees[:, first]))
    below = f"this one was found by {among(first)}"
    if not trust.agrees[:, first].any():
        below = (
            f"none of the {count} searches ended in this one, which was pieced together from their trees or reached "
            "later by the chains"
        )
    if rivals and trust.agrees[trust.as_good, first].any():
        below += f", and {rivals} found another that fits about as well"
    top = "The first split is" if first == 2 else f"The splits down to depth {first - 1} are"
    words = f"{top} the same in {among(first - 1)}. Below that" if first > 1 else "From the first split on"
    return f"{words}, the data allow several trees: {below}.{_doubted_steps(snapshot, trust)}"


def _doubted_steps(snapshot: Snapshot, trust: Settling) -> str:
    steps, offsets = trust.doubted, snapshot.data.offsets
    if not len(steps):
        return ""
    stretches = np.split(steps, np.flatnonzero((np.diff(steps) > 1) | np.isin(steps[1:], offsets)) + 1)
    places = []
    for stretch in sorted(stretches, key=len, reverse=True)[:_NAMED_STRETCHES]:
        trial = int(np.searchsorted(offsets, stretch[0], "right")) - 1
        first, last = (stretch[[0, -1]] - offsets[trial]).tolist()
        places.append(f"{_span(first, last, snapshot.data.bin_width)} of trial {trial}")
    share = len(steps) / len(trust.searches[0].steps)
    how_many = f"{share:.0%}" if share >= 0.01 else "Under 1%"
    return f" {how_many} of the steps are in doubt, above all {'; '.join(places)}."


def _span(first: int, last: int, bin_width: float | None) -> str:
    """On the clock of the figures, and no finer than tells one step from the next."""
    if bin_width is None:
        return f"steps {first} to {last}"
    start, stop = (round(step * bin_width, 1 - int(np.floor(np.log10(bin_width)))) for step in (first, last + 1))
    return f"{start:,.12g} to {stop:,.12g} s"


def _faults_of_the_run(snapshot: Snapshot, mode: int, figures: Table) -> Iterator[tuple[str, str]]:
    fellows = started_alike(snapshot, mode)
    if len(fellows) == 1 and not figures.left_out:
        yield "One chain cannot show whether other starts would agree.", "Fit again with four chains."
    if figures.left_out:
        yield (
            f"With far fewer draws than the rest, {named('chain', 'chains', figures.left_out)} went unchecked.",
            "Let the fit finish, or resume it.",
        )
    shortest = min(snapshot.counts[chain] for chain in fellows if chain not in figures.left_out)
    if shortest < FEWEST_DRAWS:
        yield f"With {shortest} draw{'s' * (shortest > 1)} a chain, the run is too short to judge.", _LONGER
    if len(ends := [each for each in modes(snapshot) if {*each.chains} & {*fellows}]) > 1:
        groups = "; ".join(named("chain", "chains", each.chains) for each in ends[:6])
        advice = _simpler(snapshot)
        which = "The chains" + " that started together" * (len(fellows) < len(snapshot.drawn))
        yield f"{which} ended in {len(ends)} different trees ({groups}{'; …' * (len(ends) > 6)}).", advice


def _faults_of_the_traces(snapshot: Snapshot, figures: Table) -> Iterator[tuple[str, str]]:
    size, total, counts = np.minimum(figures.ess_bulk, figures.ess_tail), len(figures.names), snapshot.counts
    unknown = np.isnan(figures.rhat) | np.isnan(size)
    long_enough = max(counts) >= FEWEST_DRAWS
    if unknown.any() and (long_enough or not unknown.all()):
        yield (
            f"{unknown.sum()} of {total} quantities, such as “{in_words(figures.names[unknown.argmax()])}”, "
            "never move or are not finite, so they have no R-hat.",
            "Look at their traces: a chain may be stuck.",
        )
    if (apart := figures.rhat > LARGEST_RHAT).any():
        worst = int(np.nanargmax(figures.rhat))
        yield (
            f"R-hat is above {LARGEST_RHAT} for {apart.sum()} of {total} quantities; "
            f"the worst is “{in_words(figures.names[worst])}”, at {figures.rhat[worst]:.3f}.",
            _simpler(snapshot) if long_enough and figures.rhat[worst] > _FAR_APART else _more_draws(figures, counts),
        )
    if (thin := size < SMALLEST_ESS).any():
        worst = int(np.nanargmin(size))
        yield (
            f"There are fewer than {SMALLEST_ESS} effective draws of {thin.sum()} of {total} quantities; "
            f"the worst is “{in_words(figures.names[worst])}”, with {int(size[worst])}.",
            _more_draws(figures, counts),
        )


def _simpler(snapshot: Snapshot) -> str:
    spec = snapshot.spec
    first = "fewer leaves, or with " if spec.leaves > 1 else "no channel lags, or with " if spec.lags else ""
    return f"Fit again with {first}fewer latent dimensions, and believe what the fits share."


def _more_draws(figures: Table, counts: tuple[int, ...]) -> str:
    if max(counts) < FEWEST_DRAWS:
        return _LONGER
    factor = np.clip(1.5 * SMALLEST_ESS / np.nanmin([figures.ess_bulk, figures.ess_tail]), 2, 10)
    return f"Extend the fit to about {int(np.ceil(factor * max(counts) / 100)) * 100:,} draws a chain, and check again."
