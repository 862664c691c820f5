"""Whether to trust a fit, in plain words, and what to do next. Any doubt counts against it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trslds.posterior.alignment.modes import Mode
from trslds.posterior.diagnostics.convergence import Table
from trslds.posterior.results import named

LARGEST_RHAT = 1.05
SMALLEST_ESS = 100
# Effective sizes from shorter chains are themselves too noisy to vouch for anything.
FEWEST_DRAWS = 100
_FAR_APART = 1.5  # an R-hat that more draws alone seldom mend


class Verdict(NamedTuple):
    converged: bool
    words: str
    advice: str


NO_DRAWS = Verdict(
    False, "No draws yet, so there is nothing to judge.", "Wait for the warm-up to end, or resume the fit."
)


def judge(table: Table, modes: tuple[Mode, ...], counts: tuple[int, ...]) -> Verdict:
    faults = [*_faults_of_the_run(table, modes, counts), *_faults_of_the_traces(table, counts)]
    note = ""
    if table.empty_leaves:
        note = f" Next to no data falls in {named('leaf', 'leaves', table.empty_leaves)}, which went unchecked."
    fewer = ["Fewer leaves would describe these data as well."] if table.empty_leaves else []
    if faults:
        words = f"Do not rely on this fit yet. {' '.join(fault for fault, _ in faults)}{note}"
        return Verdict(False, words, " ".join([*dict.fromkeys(step for _, step in faults), *fewer]))
    words = (
        f"Converged, as far as these checks can tell: all {len(counts)} chains found one tree, R-hat is at most "
        f"{table.rhat.max():.3f}, and every quantity has at least "
        f"{int(min(table.ess_bulk.min(), table.ess_tail.min()))} effective draws.{note}"
    )
    return Verdict(
        True, words, " ".join(["Use the results; `score` on held-out data tells how good the model is.", *fewer])
    )


def _faults_of_the_run(table: Table, modes: tuple[Mode, ...], counts: tuple[int, ...]) -> Iterator[tuple[str, str]]:
    if len(counts) == 1:
        yield "One chain cannot show whether other starts would agree.", "Fit again with four chains."
    if table.left_out:
        yield (
            f"With far fewer draws than the rest, {named('chain', 'chains', table.left_out)} went unchecked.",
            "Let the fit finish, or resume it.",
        )
    if len(modes) > 1:
        groups = "; ".join(f"mode {at}: {named('chain', 'chains', mode.chains)}" for at, mode in enumerate(modes[:6]))
        yield (
            f"The chains found {len(modes)} different trees ({groups}{'; …' * (len(modes) > 6)}), "
            "so no one tree is settled.",
            "Forecasts pool the modes; other answers take mode 0 unless another is asked for. Compare them in the "
            "figure of rival trees, and believe what they share. "
            "A longer run or fewer leaves may bring the chains together.",
        )
    shortest = min(count for chain, count in enumerate(counts) if chain not in table.left_out)
    if shortest < FEWEST_DRAWS:
        yield (
            f"With {shortest} draw{'s' * (shortest > 1)} a chain, the run is too short to judge.",
            "Extend the fit to several hundred draws a chain.",
        )


def _faults_of_the_traces(table: Table, counts: tuple[int, ...]) -> Iterator[tuple[str, str]]:
    size, total = np.minimum(table.ess_bulk, table.ess_tail), len(table.names)
    unknown = np.isnan(table.rhat) | np.isnan(size)
    long_enough = max(counts) >= FEWEST_DRAWS
    if unknown.any() and (long_enough or not unknown.all()):
        yield (
            f"{unknown.sum()} of {total} quantities, such as {table.names[unknown.argmax()]}, "
            "never move or are not finite, so they have no R-hat.",
            "Look at their `draws`: a chain may be stuck.",
        )
    if (apart := table.rhat > LARGEST_RHAT).any():
        worst = int(np.nanargmax(table.rhat))
        far = long_enough and table.rhat[worst] > _FAR_APART
        yield (
            f"R-hat is above {LARGEST_RHAT} for {apart.sum()} of {total} quantities; "
            f"the worst is {table.names[worst]}, at {table.rhat[worst]:.3f}.",
            "The chains are far apart or still drifting: fit again with a longer warm-up."
            if far
            else _more_draws(table, counts),
        )
    if (thin := size < SMALLEST_ESS).any():
        worst = int(np.nanargmin(size))
        yield (
            f"There are fewer than {SMALLEST_ESS} effective draws of {thin.sum()} of {total} quantities; "
            f"the worst is {table.names[worst]}, with {int(size[worst])}.",
            _more_draws(table, counts),
        )


def _more_draws(table: Table, counts: tuple[int, ...]) -> str:
    if max(counts) < FEWEST_DRAWS:
        return "Extend the fit to several hundred draws a chain."
    factor = np.clip(1.5 * SMALLEST_ESS / np.nanmin([table.ess_bulk, table.ess_tail]), 2, 10)
    return f"Extend the fit to about {int(np.ceil(factor * max(counts) / 100)) * 100:,} draws a chain, and check again."
