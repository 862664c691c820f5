"""A fitted tree, applied to a recording whose channels are new."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from trslds.errors import InputError
from trslds.model.state import State
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.consensus.sample import sample, sample_size
from trslds.posterior.inference import ParameterDraws, Sweeps, drawn_summary
from trslds.posterior.new_data import new_trials
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost, inferred_step
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Matrix, Vector
from trslds.posterior.queries.states import States, merge, states_dataset, values_a_step
from trslds.posterior.recordings.transfer import WARMUP, Transfer
from trslds.posterior.results import provenance, steps_held
from trslds.posterior.snapshot import Snapshot
from trslds.readers import as_trials
from trslds.search.aligning.margin import CLEAR
from trslds.store import Summary
from trslds.trials import Trials

_FEWEST_DRAWS = 4


class Transferred(States):
    C: Matrix
    """(channel, latent): the new channels' loadings."""
    d: Vector
    """(channel): their offsets."""
    margin: float | None
    """The standard errors by which this frame beats the best other one."""
    pinned: bool
    warning: str


def with_own_channels(snapshot: Snapshot, new: Any, inputs: Any = None, lengths: ArrayLike | None = None) -> Trials:
    """As `new_trials`, but for the channels."""
    trials, names = as_trials(new, inputs, lengths), snapshot.data.channel_names
    if trials.recordings is not None:
        raise InputError("the new data are several recordings; give one at a time", "new")
    if trials.find(np.isfinite) is None or trials.lengths.max() < 2:
        raise InputError("the new data show no dynamics: they hold no values, or one step in every trial", "new")
    new_trials(snapshot, replace(trials.select([0], [1]), values=np.zeros((1, len(names))), channel_names=names))
    snapshot.family.check(trials)
    return trials


def _cost(snapshot: Snapshot, new: Trials, draws: int | None, sweeps: int, padded: bool, **_: Any) -> Cost:
    draws = sample_size(snapshot, draws, _FEWEST_DRAWS)
    values = steps_held(new.lengths, padded) * values_a_step(snapshot)
    # A sweep that draws the emissions and the frame too takes about three of the usual ones.
    a_step = inferred_step(snapshot, 3 * (WARMUP + sweeps))
    a_step += (WARMUP + sweeps) * new.n_channels * snapshot.spec.latent_dim
    return Cost(values, new.n_steps * draws * a_step, "new", "draws")


@query(Transferred, _cost, verbs=("POST",), table=True, admit=with_own_channels)
def transfer(
    snapshot: Snapshot,
    new: Any,
    *,
    inputs: Any = None,
    lengths: ArrayLike | None = None,
    align_by: str | None = None,
    draws: ParameterDraws | None = None,
    sweeps: Sweeps = 25,
    seed: Index = 0,
    chains: OneOrMore | None = None,
    padded: bool = True,
) -> xr.Dataset:
    """As `infer`, for one recording with channels of its own, whose loadings `C`, offsets `d` and noise are learnt.

    The tree, its labels and the latent frame stay the fit's. Where another frame suits the dynamics about as well,
    `pinned` is false and `warning` says so.

    Args:
        align_by: An annotation of both the fit and the new data, whose labels guide the start of the new frame.
        draws: Posterior draws of the tree to average over. As many as there are chains, unless given.
        sweeps: Draws of the states and the emissions under each.
    """
    trials = with_own_channels(snapshot, new, inputs, lengths)
    pool, draws = pool_of(snapshot, chains), sample_size(snapshot, draws, _FEWEST_DRAWS)
    run, emissions = Transfer(snapshot, trials, pool, np.random.default_rng(seed), align_by), []

    def summaries(chain: int, draw: int) -> Summary:
        return merge(summary(chain, state) for state in islice(run.states(chain, draw), sweeps))

    def summary(chain: int, state: State) -> Summary:
        emissions.append(run.emission(state))
        return drawn_summary(pool, chain, run.problem, state)

    total = merge(map(summaries, *(each.tolist() for each in sample(snapshot, pool, draws))))
    attrs, time = provenance(snapshot, pool) | {"draws": draws, "sweeps": sweeps}, np.arange(trials.lengths.max())
    found = states_dataset(snapshot, total, trials, np.arange(trials.n_trials), time, attrs, padded)
    pinned = (margin := run.margin()) > CLEAR and (align_by is None or run.kept_frame(total.x_mean))
    doubt = "The dynamics do not pin this recording's frame down: its leaves may stand for others in the fit."
    return found.assign(
        C=(("channel", "latent"), np.mean([each["C"] for each in emissions], 0)),
        d=("channel", np.mean([each["d"] for each in emissions], 0)),
        margin=margin,
        pinned=pinned,
        warning="" if pinned else doubt,
    ).assign_coords(channel=np.array(trials.channel_names, np.str_))
