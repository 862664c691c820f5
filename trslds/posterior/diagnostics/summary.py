"""A fit at a glance, as text and as HTML."""

from html import escape

from trslds.arrays import Floats
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.diagnostics.verdict import NO_DRAWS, judge, judge_chains
from trslds.posterior.estimates import summarised
from trslds.posterior.results import listed
from trslds.posterior.snapshot import Snapshot

# Of recordings that share no channel. Each one's frame takes a search, which would keep a glance waiting.
_MOST_ALIGNED = 5
_MOST_LISTED, _LARGEST = 16, 4


def _occupancy(shares: Floats) -> str:
    if len(shares) <= _MOST_LISTED:
        return ", ".join(f"{share:.0%}" for share in shares)
    largest = (-shares).argsort(kind="stable")[:_LARGEST]
    rest = f"{1 - shares[largest].sum():.0%} in the other {len(shares) - _LARGEST}"
    return listed([*(f"{shares[leaf]:.0%} in leaf {leaf}" for leaf in largest), rest])


def _rows(snapshot: Snapshot) -> dict[str, str]:
    spec, data, counts = snapshot.spec, snapshot.data, snapshot.counts
    model = [spec.model + ", sticky" * (spec.sticky is True), f"leaves {spec.leaves}", f"latent_dim {spec.latent_dim}"]
    model += [f"channel_lags {spec.lags}"] * bool(spec.lags) + ["tails student"] * spec.student
    model += [f"drift {spec.drift}"] * spec.drifts
    sizes = {"trial": data.n_trials, "step": data.n_steps, "channel": data.n_channels, "input": data.n_inputs}
    contents = [f"{size:,} {name}{'s' * (size != 1)}" for name, size in sizes.items() if size]
    drawn = f"{counts[0]:,}" if len(set(counts)) == 1 else f"{min(counts):,} to {max(counts):,}"
    rows = {
        "model": ", ".join([*model, f"lam {spec.lam:g}", f"emission {spec.emission}"]),
        "data": ", ".join(contents + ([f"bins of {data.bin_width:g} s"] if data.bin_width else [])),
        "draws": f"{drawn}{f' of {spec.draws:,}' * (min(counts) < spec.draws)} a chain, "
        f"in {len(counts)} chain{'s' * (len(counts) > 1)}",
        "store": snapshot.store.location or "in memory",
    }
    verdict = NO_DRAWS
    if snapshot.drawn:
        shares = summarised(snapshot, pool_of(snapshot), "mean", "occupancy").point
        rows["occupancy"] = _occupancy(shares)
        parts = snapshot.whole.data.recordings
        if parts is not None and parts.kind == "separate" and len(parts.names) > _MOST_ALIGNED:
            rows["frames"] = f"not checked here; ask `alignment()` before you compare the {len(parts.names)} recordings"
        verdict = judge_chains(snapshot) if "frames" in rows else judge(snapshot)
    return rows | {"verdict": verdict.words, "next": verdict.advice}


def as_text(snapshot: Snapshot) -> str:
    return "\n".join(["<trslds.Fit>", *(f"  {name:<10} {text}" for name, text in _rows(snapshot).items())])


def as_html(snapshot: Snapshot) -> str:
    cell = 'style="text-align: left; vertical-align: top"'
    rows = (f"<tr><th {cell}>{name}</th><td {cell}>{escape(text)}</td></tr>" for name, text in _rows(snapshot).items())
    return f"<table><caption>trslds.Fit</caption>{''.join(rows)}</table>"
