"""Whether the chains have mixed, in the strict sense in which their draws are the posterior's. Any doubt counts."""

from collections.abc import Iterator

import numpy as np

from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.diagnostics.convergence import Table
from trslds.posterior.diagnostics.names import in_words
from trslds.posterior.results import named
from trslds.posterior.snapshot import Snapshot

LARGEST_RHAT = 1.05
SMALLEST_ESS = 100
# Effective sizes from shorter chains are themselves too noisy to vouch for anything.
FEWEST_DRAWS = 100


def faults(snapshot: Snapshot, figures: Table) -> Iterator[str]:
    """The reasons to say that they have not, each as a clause, the plainest first."""
    size, total = np.minimum(figures.ess_bulk, figures.ess_tail), len(figures.names)
    if figures.behind:
        yield f"{named('chain', 'chains', figures.behind)} went unchecked, with far fewer draws than the rest"
    if len(snapshot.drawn) == 1:
        yield "one chain cannot show whether other starts would agree"
    if any(member.naming.kind == "partial" for member in pool_of(snapshot).members.values()):
        yield "they do not all have the same tree"
    if (apart := figures.rhat > LARGEST_RHAT).any():
        worst = int(np.nanargmax(figures.rhat))
        yield (
            f"R-hat is above {LARGEST_RHAT} for {apart.sum()} of {total} quantities, "
            f"up to {figures.rhat[worst]:.2f} for “{in_words(figures.names[worst])}”"
        )
    if (
        shortest := min(snapshot.counts[chain] for chain in snapshot.drawn if chain not in figures.behind)
    ) < FEWEST_DRAWS:
        yield f"with {shortest} draw{'s' * (shortest > 1)} a chain, the run is too short to judge"
    if (unknown := np.isnan(figures.rhat) | np.isnan(size)).any():
        example = in_words(figures.names[unknown.argmax()])
        yield f"{unknown.sum()} of {total} quantities, such as “{example}”, never move or are not finite"
    if (thin := size < SMALLEST_ESS).any():
        worst = int(np.nanargmin(size))
        yield (
            f"there are fewer than {SMALLEST_ESS} effective draws of {thin.sum()} of {total} quantities, "
            f"down to {int(size[worst])} for “{in_words(figures.names[worst])}”"
        )
