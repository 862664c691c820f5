"""Each chain's draws of the quantities that `diagnostics` checks."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.plots.canvas import SMALL, add_caption, add_legend, heading, new_figure, tidy
from trslds.plots.choosing import check_count
from trslds.plots.labels import doubt
from trslds.plots.options import TracesOptions
from trslds.plots.palette import CHAINS
from trslds.posterior.diagnostics.convergence import caught_up
from trslds.posterior.diagnostics.names import in_words
from trslds.posterior.diagnostics.quantities import traces_of
from trslds.posterior.posterior import Posterior

_USUAL_PANELS, _MOST_PANELS, _MOST_POINTS, _MOST_CHAINS = 8, 24, 2000, len(CHAINS)


def draw(fit: Posterior, options: TracesOptions) -> Figure:
    fit.snapshot().require_draws()
    diagnostics = fit.diagnostics()
    traces = _traces(fit)
    names = options.quantities or [name for name in _telling(diagnostics) if name in traces][:_USUAL_PANELS]
    check_count(len(names), _MOST_PANELS, "quantities")
    for name in names:
        if name not in traces:
            raise InputError(f"there is no quantity {name!r:.100}; `diagnostics` lists them", "quantities")
    columns = min(len(names), 2)
    rows = -(-len(names) // columns)
    figure = new_figure(10 if columns > 1 else 8, 1.5 * rows + 0.6)
    panels = figure.subplots(rows, columns, sharex=True, squeeze=False).ravel()
    for place, (axes, name) in enumerate(zip(panels, names, strict=False)):
        for chain, values in traces[name].items():
            shown = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
            colour, mark = CHAINS[chain % len(CHAINS)], "." * (len(values) == 1)
            axes.plot(shown, values[shown], color=colour, marker=mark, linewidth=0.7, alpha=0.85)
        lowest = place + columns >= len(names)
        tidy(axes, "draw, after warm-up" * lowest)
        axes.tick_params(labelbottom=lowest)
        axes.ticklabel_format(axis="y", useOffset=False, style="plain")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        axes.margins(x=0.01)
        heading(axes, in_words(name))
        axes.set_title(_figures(diagnostics, name), loc="right", fontsize=SMALL)
    for axes in panels[len(names) :]:
        axes.remove()
    total = diagnostics.sizes["chain"]
    chains = sorted({chain for name in names for chain in traces[name]})
    labels = {chain: f"chain {chain}" for chain in chains}
    add_legend(figure, [Line2D([], [], color=CHAINS[c % len(CHAINS)], label=text) for c, text in labels.items()], 1.4)
    if options.caption:
        add_caption(
            figure,
            "Chains that lie apart widen the pooled intervals. Chains that drift need a longer warm-up.",
            f"It shows {len(chains)} of {total} chains." * (len(chains) < total),
            doubt(fit),
        )
    return figure


def _traces(fit: Posterior) -> dict[str, dict[int, Floats]]:
    """By quantity and chain, up to the draws that the chains have in common. Those far behind are left out."""
    snapshot = fit.snapshot()
    chains, draws = caught_up(snapshot)
    names, _, values = traces_of(snapshot, chains, draws, _MOST_CHAINS)
    return {name: dict(zip(chains, own, strict=False)) for name, own in zip(names, values, strict=True)}


def _telling(diagnostics: xr.Dataset) -> list[str]:
    """The log joint, then the worst of each kind, so that one slow matrix does not take every panel."""
    worst: dict[str, str] = {"log_joint": "log_joint"}
    for name in diagnostics["quantity"].values[np.argsort(-diagnostics["rhat"].fillna(np.inf).values, kind="stable")]:
        worst.setdefault(name.partition("[")[0], str(name))
    return list(worst.values())


def _figures(diagnostics: xr.Dataset, name: str) -> str:
    rhat, ess = (diagnostics[column].to_series().get(name, np.nan) for column in ("rhat", "ess_bulk"))
    return f"R-hat {rhat:.2f}, ESS {ess:,.0f}" if np.isfinite([rhat, ess]).all() else "no R-hat"
