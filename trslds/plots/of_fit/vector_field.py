"""The flow over the partition, depth by depth."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize, to_hex, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.plots.canvas import INK, MUTED, add_caption, add_legend, heading, new_figure, tidy
from trslds.plots.contents import has_splits
from trslds.plots.labels import basis, node_patches, which_trials
from trslds.plots.of_fit.paths import (
    Mean,
    condition_means,
    draw_means,
    draw_trials,
    mark_starts,
    number_leaves,
    single_trials,
)
from trslds.plots.of_fit.surface import Field, Surface
from trslds.plots.options import VectorFieldOptions
from trslds.plots.palette import MOST_COLOURS, node_colours, tint
from trslds.posterior.diagnostics.quantities import EMPTY
from trslds.posterior.estimates import ratio
from trslds.posterior.posterior import Posterior
from trslds.posterior.probe import Extent, extent

_MOST_PANELS = 6
_ARROWS, _UNSURE_ARROWS = INK, "#8a939d"
_STIPPLE: dict[str, Any] = {"hatch": "...", "edgecolor": "#b4bac1", "facecolor": "#eceef1c0", "linewidth": 0}
_SURE = 0.9  # the share of the draws that must agree on a fixed point's stability
_FIXED_POINTS: dict[str, dict[str, Any]] = {
    "stable point": {"marker": "o", "ms": 8, "mec": INK, "mew": 1.3},
    "unstable point": {"marker": "^", "ms": 8.5, "mec": INK, "mew": 1.3},
    "point of unsure stability": {"marker": "D", "ms": 7, "mec": INK, "mew": 1.3},
    "virtual point": {"marker": "X", "ms": 8, "mec": "white", "mew": 0.8},
}
_STAR: dict[str, Any] = {"ls": "", "marker": "*", "ms": 17}
_ATTRACTORS: dict[str, dict[str, Any]] = {
    "stable point": _STAR,
    "saddle": _STAR | {"fillstyle": "left", "mfcalt": "white"},
    "unstable point": _STAR | {"mfc": "white"},
    "cycle": {"lw": 2},
    "slow line": {"lw": 2, "ls": "--"},
    "slow ring": {"lw": 2, "ls": "--"},
}


def draw(fit: Posterior, options: VectorFieldOptions) -> Figure:
    tree = fit.central_tree
    depths = [*range(tree.height + 1)] if options.depth is None else [options.depth]
    if len(depths) > _MOST_PANELS:
        # The first splits change the flow most.
        depths = [0, 1, 2, 3, (3 + tree.height) // 2, tree.height]
    dynamics = [fit.dynamics(depth) for depth in depths]
    surface, states = Surface(fit, options.plane, options.through), single_trials(fit, options.trials)
    if len(surface.plane) == 1 and (options.annotation is not None or options.starts):
        raise InputError("paths need two latent dimensions or more", "starts" if options.starts else "annotation")
    means = [] if options.annotation is None else condition_means(fit, options.annotation)
    columns = len(depths) if len(depths) <= 3 else 2 if len(depths) == 4 else 3
    rows, side = -(-len(depths) // columns), {1: 5.4, 2: 4.2}.get(columns, 3.3)
    figure = new_figure(side * columns + 0.5, (side + 0.3) * rows + 0.35)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    colours, kinds, keys = to_rgba_array(node_colours(tree)), set(), dict[str, Artist]()
    x = states["x"].values[..., surface.plane]
    for place, (axes, depth, answer) in enumerate(zip(panels, depths, dynamics, strict=False)):
        field = surface.field(depth)
        node = (states["leaf_probability"].values @ tree.membership[field.nodes].T).argmax(-1)
        if len(surface.plane) == 1:
            _draw_line(axes, surface, field, x, node, colours[field.nodes])
        else:
            if _draw_plane(axes, surface, field, x, colours[field.nodes]):
                keys["unknown"] = Patch(label="flow unknown", **_STIPPLE)
            draw_trials(axes, x, colours[field.nodes][node], bool(means))
            draw_means(axes, means, surface.plane)
            keys |= {"start": mark_starts(axes, x[: len(x) * options.starts, 0])} if options.starts or means else {}
            if depth == tree.height:
                keys |= _draw_attractors(axes, fit.attractors(), surface.plane)
            if depths == [tree.height] and tree.n_leaves > MOST_COLOURS:
                number_leaves(axes, x.reshape(-1, 2), states["z"].values.ravel())
        # The points of many leaves would only cover those of the whole flow.
        if depth < tree.height or len(field.nodes) <= MOST_COLOURS or len(surface.plane) == 1:
            kinds |= _mark_fixed_points(axes, answer, surface.plane, extent(fit.snapshot()), colours[field.nodes])
        up = f"latent {surface.plane[1]}" if len(surface.plane) == 2 else "change in one step"
        tidy(axes, f"latent {surface.plane[0]}" * (place + columns >= len(depths)), up * (place % columns == 0))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        heading(axes, f"depth {depth}: {len(field.nodes)} linear system{'s' * (len(field.nodes) > 1)}")
    for axes in panels[len(depths) :]:
        axes.remove()
    points = [Line2D([], [], ls="", mfc=MUTED, label=k, **look) for k, look in _FIXED_POINTS.items() if k in kinds]
    add_legend(figure, [*node_patches(tree, depths), *map(Mean.key, means), *keys.values(), *points])
    if options.caption:
        add_caption(
            figure, *_explanation(fit, surface, states, kinds | keys.keys(), bool(means)), basis(fit, dynamics[-1])
        )
    return figure


def _tints(field: Field, colours: Floats) -> Floats:
    grounds = to_rgba_array([tint(to_hex(tuple(colour))) for colour in colours])
    return np.asarray(field.probability @ grounds[:, :3]).clip(0, 1)


def _draw_plane(axes: Axes, surface: Surface, field: Field, x: Floats, colours: Floats) -> bool:
    """Gives whether the flow is unknown anywhere."""
    grid = surface.grid_x, surface.grid_y
    (left, right), (bottom, top) = (each[[0, -1]] for each in grid)
    box = left, right, bottom, top
    # On a curved surface, a hyperplane would turn into islands that the states do not keep to.
    if not surface.curved:
        axes.imshow(_tints(field, colours), extent=box, origin="lower", aspect="auto", interpolation="bilinear")
        for chance in np.moveaxis(field.probability, -1, 0):
            if chance.min() < 0.5 < chance.max():
                axes.contour(*grid, chance, [0.5], colors="white", linewidths=1.2, zorder=1)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    across, up = np.moveaxis(field.flow[..., surface.plane], -1, 0) * (
        inside := surface.known & (field.escaped[..., 0] < 0.1)
    )
    if not (speed := np.hypot(across, up)).any():
        return False
    doubt = unknown(field, surface.plane, x) * inside
    widths = 0.45 + 0.75 * np.sqrt((speed / np.quantile(speed[speed > 0], 0.95)).clip(max=1))
    inks: dict[str, Any] = {"cmap": ListedColormap([_ARROWS, _UNSURE_ARROWS]), "norm": Normalize(0, 2)}
    across = np.where(inside, across, np.nan)
    axes.streamplot(*grid, across, up, density=0.8, color=doubt, linewidth=widths, arrowsize=0.9, zorder=3, **inks)
    if doubt.max() > 1:
        veil = axes.contourf(*grid, doubt.clip(0, 2), [1, 3], colors="none", hatches=[_STIPPLE["hatch"]], zorder=1.5)
        veil.set(**{name: look for name, look in _STIPPLE.items() if name != "hatch"})
    return bool(doubt.max() > 1)


def unknown(field: Field, plane: list[int], x: Floats) -> Floats:
    """(grid_y, grid_x), above 1 where half the interval is longer than the flow, which leaves its direction open.

    Near a fixed point any interval is, so a flow counts as at least a quarter of the states' usual step.
    """
    steps = np.linalg.norm(np.diff(x, axis=1), axis=-1)
    usual = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else 0
    width, speed = (np.linalg.norm(each[..., plane], axis=-1) for each in (field.below + field.above, field.flow))
    return np.nan_to_num(ratio(width / 2, np.maximum(speed, usual / 4)))


def _draw_line(axes: Axes, surface: Surface, field: Field, x: Floats, node: Ints, colours: Floats) -> None:
    """One latent dimension: the change against the state."""
    left, right = surface.grid_x[[0, -1]]
    backdrop = axes.get_xaxis_transform()
    axes.pcolormesh(
        np.linspace(left, right, len(surface.grid_x) + 1),
        [0, 1],
        _tints(field, colours),
        transform=backdrop,
        rasterized=True,
    )
    change = np.diff(x[..., 0])
    exists = np.isfinite(change)
    axes.scatter(x[:, :-1, 0][exists], change[exists], 4, colours[node[:, 1:][exists]], linewidths=0, rasterized=True)
    axes.axhline(0, color=MUTED, linewidth=0.6)
    flow, below, above = (each[0, :, 0] for each in (field.flow, field.below, field.above))
    axes.fill_between(surface.grid_x, flow - below, flow + above, color=INK, alpha=0.2, linewidth=0)
    axes.plot(surface.grid_x, flow, color=INK, linewidth=1.5)
    axes.set_xlim(left, right)


def _draw_attractors(axes: Axes, found: xr.Dataset, plane: list[int]) -> dict[str, Artist]:
    """The features of the whole flow, projected on the plane. Gives a key for each kind."""
    keys = dict[str, Artist]()
    for kind, curve in zip(found["kind"].values.tolist(), found["curve"].values[..., plane], strict=True):
        shown = curve[np.arange(len(curve) + 1) % len(curve)] if kind in ("cycle", "slow ring") else curve
        look: dict[str, Any] = {"color": INK, "label": f"{kind} of the flow", "zorder": 3.5} | _ATTRACTORS[kind]
        keys[f"{kind} of the flow"] = axes.plot(*shown[: 1 if "marker" in look else None].T, **look)[0]
    return keys


def _mark_fixed_points(axes: Axes, dynamics: xr.Dataset, plane: list[int], region: Extent, colours: Floats) -> set[str]:
    """Gives the kinds that fell in view. One that only seems to, being far off along a hidden axis, is left out."""
    kinds, limits = set(), np.array([axes.get_xlim(), axes.get_ylim()])[: len(plane)]
    for place, colour in enumerate(colours):
        node = dynamics.isel(node=place)
        point, unstable = node["fixed_point"].values, node["unstable_probability"].item()
        at, near = point[plane], np.delete((region.low < point) & (point < region.high), plane).all()
        if node["occupancy"] >= EMPTY and near and ((limits[:, 0] < at) & (at < limits[:, 1])).all():
            kind = "unstable point" if unstable > 0.5 else "stable point"
            kind = kind if max(unstable, 1 - unstable) >= _SURE else "point of unsure stability"
            kind = kind if node["fixed_point_probability"] >= 0.5 else "virtual point"
            if kind == "virtual point" and len(colours) > MOST_COLOURS:
                continue
            axes.plot(at[0], at[1] if len(at) > 1 else 0, mfc=colour, zorder=4, **_FIXED_POINTS[kind])
            kinds.add(kind)
    return kinds


def _explanation(fit: Posterior, surface: Surface, states: xr.Dataset, kinds: set[str], means: bool) -> list[str]:
    data, latent = fit.store.data, fit.spec.latent_dim
    flow = "Arrows are the expected flow within the range of the data, thicker where faster"
    flow = flow if latent > 1 else "The curve is the expected change, with its 90% interval"
    cut = f", up to step {states.sizes['time']:,}" * bool(states["lengths"].max() > states.sizes["time"])
    others = "takes the mean of the states nearby" if surface.curved else "lies in a flat slice"
    tints = ", and only near the states" if surface.curved else "; tints are each node's probability"
    motion = np.nansum(np.diff(states["x"].values, axis=1) ** 2, (0, 1))
    held = motion[surface.plane].sum() / (motion.sum() or 1)
    return [
        f"{flow}{tints}.",
        "Where it is stippled, the flow is unknown: its 90% interval leaves its direction open." * ("unknown" in kinds),
        f"In colour are the fitted states{cut}.",
        which_trials(fit, states["trial"].values),
        "Thick lines are the conditions' means, each while half of its trials run." * means,
        (
            f"This plane holds {held:.0%} of their motion in {latent} "
            f"dimensions. Along the hidden axes, the flow {others}, and fixed points beyond the states are left out."
        )
        * (latent > 2),
        "Most of the motion is hidden here, so read the splits instead." * bool(held < 0.5 and has_splits(fit.spec)),
        "A virtual fixed point lies outside its node's region, so the flow never rests there."
        * ("virtual point" in kinds),
        "Stars and heavy curves are the features that most chains find in the whole flow."
        * any(kind.endswith("of the flow") for kind in kinds),
        "Inputs are held at their mean." * bool(data.n_inputs),
        "Choices depend on the previous leaf, which is averaged by occupancy."
        * (fit.spec.markov and not surface.curved),
    ]
