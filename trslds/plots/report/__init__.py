"""All of a fit's figures, with its verdict, as one HTML file that needs nothing else."""

from base64 import b64encode
from importlib.resources import files
from typing import Any

import numpy as np
import xarray as xr
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from trslds.annotations import AnnotationInfo
from trslds.plots.canvas import render
from trslds.plots.contents import worth_showing
from trslds.plots.drawing import draw_fit, draw_sweep
from trslds.plots.durations import Duration, node_dynamics, periods, time_constants, typical_bouts
from trslds.plots.horizons import score_by_horizon
from trslds.plots.labels import clock, outline, recorded_time, shown_depth, with_data
from trslds.plots.of_fit.by_recording import MOST_GROUPS
from trslds.plots.options import SWEEP_FIGURES
from trslds.plots.palette import node_colours
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.diagnostics.names import in_words
from trslds.posterior.diagnostics.quantities import EMPTY
from trslds.posterior.new_data import new_trials
from trslds.posterior.posterior import Posterior
from trslds.posterior.recordings.groups import groupings, worth_relating
from trslds.posterior.results import node_name
from trslds.posterior.scoring.comparison import baselines_in, furthest_step, recommended_comparison
from trslds.posterior.scoring.depths import r2_by_depth
from trslds.posterior.scoring.options import ScoreOptions
from trslds.version import __version__

_DPI = 140
_WORST_QUANTITIES = 10
_MOST_DURATIONS = 3
_MOST_ANNOTATIONS, _MOST_DEPTHS = 8, 5


def as_html(fit: Posterior, ranking: xr.Dataset | None, title: str | None, new: Any = None) -> str:
    """It holds no path, since it is made to be sent on."""
    score = None if new is None else fit.score(new)
    figures = {} if ranking is None else {name: _image(draw_sweep(ranking, name)) for name in SWEEP_FIGURES}
    fit.snapshot().require_draws()
    diagnostics = fit.diagnostics()
    annotations = worth_relating(fit.snapshot())
    condition = next((info.name for info in annotations if info.per == "trial"), None)
    shown = worth_showing(fit)
    # These stand under the recordings and the annotations.
    apart = ["by-recording", "relate", "decode", *["occupancy"] * (condition is not None)]
    for name in (name for name in shown if name not in apart):
        sorting = {"annotation": condition} if name == "signal" else {}
        figures[name] = _image(draw_fit(fit, name, sorting))
    if score is not None:
        figures["score"] = _image(score_by_horizon(score))
    quantities = diagnostics[["rhat", "ess_bulk", "ess_tail"]].to_dataframe()
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"figure": _figure, "in_words": in_words}
    template = environment.from_string(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    return template.render(
        title=title or "trslds fit",
        version=__version__,
        spec=fit.spec,
        data=fit.store.data,
        recording=fit.snapshot().recording,
        unit=clock(fit)[1],
        counts=diagnostics["draw_count"].values.tolist(),
        verdict={name: diagnostics[name].item() for name in ("verdict", "advice")},
        quotable=bool(diagnostics["settled"][-1]) and len(pool_of(fit.snapshot()).independent) > 1,
        figures=figures,
        check=fit.check(),
        sharing=fit.sharing(),
        methods=fit.methods(),
        findings=[_finding(fit, info, "occupancy" in shown) for info in annotations[:_MOST_ANNOTATIONS]],
        recordings=_recordings(fit) if "by-recording" in shown else None,
        unshown=[info.name for info in annotations[_MOST_ANNOTATIONS:]],
        **_nodes(fit),
        depths=_depths(fit, new, score) if fit.central_tree.height else None,
        quantities=quantities.sort_values("rhat", ascending=False, na_position="first")[:_WORST_QUANTITIES],
        models=[] if ranking is None else ranking.drop_dims("step").to_dataframe().to_dict("records"),
        bits=ranking is not None and bool(np.isfinite(ranking["bits_per_spike"]).any()),
        swept=None if ranking is None else _forecasts(ranking, recommended_comparison(ranking)),
        scored=None if score is None else _forecasts(score, score["comparison"].item()),
    )


def _depths(fit: Posterior, new: Any, score: xr.Dataset | None) -> dict[str, Any]:
    """How well each depth repeats and predicts. One that divides no data further has nothing to add."""
    snapshot, tree, report, read = fit.snapshot(), fit.central_tree, fit.diagnostics(), shown_depth(fit, None)
    trials = fit.store.trials if new is None else new_trials(snapshot, new)
    counts = [len(with_data(fit, tree.nodes_at(depth))) for depth in range(tree.height + 1)]
    depths = sorted({*np.flatnonzero(np.diff(counts, prepend=0) > 0).tolist(), read, tree.height})
    horizon = int(np.clip(np.median(trials.lengths) // 2, 1, ScoreOptions().horizon))
    steps, r2 = (
        sorted({1, -(-horizon // 3), horizon}),
        r2_by_depth(snapshot, pool_of(snapshot), trials, depths, horizon),
    )
    columns = report[["repeatability", "settled"]].to_dataframe().to_dict("records")
    return {
        "read": read,
        "settled": columns[read]["settled"],
        "held_out": score is not None and not score["was_fitted"].any(),
        "steps": steps,
        "rows": [
            columns[depth] | {"depth": depth, "nodes": counts[depth], "r2": own[np.subtract(steps, 1)]}
            for depth, own in zip(depths, r2, strict=True)
        ],
    }


def _finding(fit: Posterior, info: AnnotationInfo, with_occupancy: bool) -> dict[str, Any]:
    """How an annotation relates to the leaves, and to each coarser depth."""
    height = fit.central_tree.height
    depths = [*range(1, min(height, _MOST_DEPTHS)), None]
    answers = [fit.relate(info.name, depth) for depth in depths]
    names = ["relate", "decode", *["occupancy"] * (info.per == "trial" and with_occupancy)]
    return {
        "name": info.name,
        "summary": fit.relate(info.name, shown_depth(fit, None))["summary"].item(),
        "decoding": fit.decode(info.name)["summary"].item(),
        "measure": answers[-1].attrs["measure"],
        "depths": [
            {"depth": each.attrs["depth"], "nodes": each.sizes["node"]}
            | {name: each[name].item() for name in ("score", "chance", "p")}
            for each in answers
        ],
        "figures": {name: _image(draw_fit(fit, name, {"annotation": info.name})) for name in names},
    }


def _recordings(fit: Posterior) -> dict[str, Any]:
    """Their alignment, and a figure for each annotation that puts them into groups, or else one without."""
    alignment = fit.alignment()
    groups: list[str | None] = [*groupings(fit.snapshot(), MOST_GROUPS)[:_MOST_ANNOTATIONS]]
    return {
        "warning": alignment["warning"].item(),
        "rows": alignment.drop_vars("warning").to_dataframe().reset_index().to_dict("records"),
        "share_channels": bool(alignment["margin"].isnull().all()),
        "figures": [_image(draw_fit(fit, "by-recording", {"group": each})) for each in groups or [None]],
    }


def _forecasts(result: xr.Dataset, comparison: str) -> dict[str, Any]:
    """The R² of a score or a ranking, at the nearest horizon and the furthest."""
    steps = sorted({1, furthest_step(result)})
    shown = result.sel(step=steps)
    return {"steps": steps, "r2": shown["r2"].values, "baselines": baselines_in(shown), "comparison": comparison}


def _image(figure: Figure) -> dict[str, Any]:
    content = b64encode(render(figure, "png", _DPI)).decode()
    return {"source": f"data:image/png;base64,{content}", "width": round(100 * figure.get_figwidth())}


def _figure(value: float, digits: int | None = None) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:,.{digits or 0}f}" if digits is not None or abs(value) >= 999.5 else f"{value:.3g}"


def _nodes(fit: Posterior) -> dict[str, Any]:
    tree, answer, (depth, nodes, omitted) = fit.central_tree, fit.tree(), outline(fit, None)
    colours, shares, dynamics = node_colours(tree), answer["occupancy"].values, node_dynamics(fit, depth, 0.9)
    bouts, longest = typical_bouts(fit, depth), recorded_time(fit)
    rows = [
        {
            "name": node_name(tree, node),
            "parent": node_name(tree, tree.parents[node]) if node else "",
            "colour": colours[node],
            "support": answer["support"].values[node],
            "occupancy": shares[node],
            "bout": bouts[node],
            "dwell_time": answer["dwell_time"].values[node],
            "time_constants": _listed(time_constants(dynamics[node]), longest, True) if shares[node] >= EMPTY else "",
            "periods": _listed(periods(dynamics[node]), longest, False) if shares[node] >= EMPTY else "",
        }
        for node in nodes
    ]
    return {"nodes": rows, "omitted": omitted}


def _listed(durations: list[Duration], longest: float, signed: bool) -> str:
    """The longest few. `longest` is the recording's length."""
    words = [_in_words(each, longest, signed) for each in sorted(durations, reverse=True)[:_MOST_DURATIONS]]
    return "; ".join(words + [f"{len(durations) - len(words)} shorter"] * (len(durations) > len(words)))


def _in_words(duration: Duration, longest: float, signed: bool) -> str:
    if duration.value > longest:
        return "longer than the recording"
    upper = "or more" if duration.upper > longest else f"to {_figure(duration.upper)}"
    # A time constant has no upper bound where its rate may have either sign.
    trend = ", may grow or decay" if np.isinf(duration.upper) else ", grows" * duration.grows
    notes = trend * signed + ", not firm" * (not duration.firm)
    return f"{_figure(duration.value)} ({_figure(duration.lower)} {upper}{notes})"
