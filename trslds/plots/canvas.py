"""What all figures share: their look, their captions and their bytes. Nothing here touches Matplotlib's settings."""

import io
import textwrap
import threading
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from trslds.plots import hosting
from trslds.plots.options import USUAL_DPI, ImageFormat
from trslds.plots.palette import CHAINS

INK, MUTED, FAINT = "#1f2328", "#59636e", "#e3e6ea"
SMALL, NORMAL = 8.5, 10
# For any text that holds a user's words, which Matplotlib would otherwise read as maths between dollar signs.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

_LETTERS_AN_INCH = 15.5
_LINE_INCHES = 0.15
_KEYS_A_COLUMN = 16
_MOST_PIXELS = 40_000_000
_NO_STAMP: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Matplotlib's fonts and text layout keep caches that all figures share.
_rendering = threading.Lock()


class Canvas(Figure):
    """A figure that a notebook shows even though pyplot never heard of it."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", 100)


def new_figure(width: float, height: float) -> Figure:
    if (host := hosting.current.get()) is not None:
        return cast(Figure, host)
    return Canvas(figsize=(width, height), layout=ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.06), facecolor="white")


def render(figure: Figure, kind: ImageFormat, dpi: int = USUAL_DPI) -> bytes:
    """The figure as a file's content. A very large one gets fewer dots an inch."""
    content, inches = io.BytesIO(), figure.get_figwidth() * figure.get_figheight()
    with _rendering:
        figure.savefig(content, format=kind, dpi=min(dpi, (_MOST_PIXELS / inches) ** 0.5), metadata=_NO_STAMP[kind])
    return content.getvalue()


def tidy(axes: Axes, x_label: str = "", y_label: str = "") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(which="both", labelsize=SMALL, color=MUTED, labelcolor=INK)
    axes.xaxis.get_offset_text().set_fontsize(SMALL)
    axes.yaxis.get_offset_text().set_fontsize(SMALL)
    axes.set_xlabel(x_label, fontsize=NORMAL, **AS_TEXT)
    axes.set_ylabel(y_label, fontsize=NORMAL, **AS_TEXT)


def heading(axes: Axes, text: str, **look: Any) -> None:
    axes.set_title(text, loc="left", fontsize=NORMAL, **look, **AS_TEXT)


def condition_colours(count: int) -> list[str]:
    """Away from the leaves' hues while they are few. Many conditions are often in order, as directions are."""
    return (
        list(CHAINS[:count])
        if count <= 3
        else [to_hex(ink) for ink in colormaps["viridis"](np.linspace(0, 0.9, count))]
    )


def plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    """Numbers as people write them, and enough of them in a short range."""
    axis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if high < 30 * low else (1, 3) if high < 300 * low else (1,), numticks=6)
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def add_legend(part: Figure | SubFigure, handles: Sequence[Artist], inches_each: float = 1.15, title: str = "") -> None:
    """Above the panels, which keep their size. The user's own axes get it beside them."""
    place = _place(part)
    letters = np.quantile([len(str(handle.get_label())) for handle in handles], 0.8)
    rows = -(-len(handles) // max(int(_inches(place) / max(inches_each, 0.45 + 0.07 * letters)), 1))
    columns, where = -(-len(handles) // rows), dict[str, Any](loc="outside upper center")
    if isinstance(place, Axes):
        columns, where = -(-len(handles) // _KEYS_A_COLUMN), {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    # Matplotlib fills a legend column by column, but people read it row by row.
    ordered = [handle for column in range(columns) for handle in handles[column::columns]]
    legend = place.legend(
        title=title,
        title_fontsize=SMALL,
        handles=ordered,
        ncols=columns,
        frameon=False,
        fontsize=SMALL,
        columnspacing=1.2,
        handlelength=1.4,
        handletextpad=0.5,
        **where,
    )
    for text in (legend.get_title(), *legend.get_texts()):
        text.set(**AS_TEXT)
    _heighten(part, 0.2 * (rows + bool(title)))


def add_caption(figure: Figure, *sentences: str) -> None:
    """Under the panels, which keep their size."""
    place = _place(figure)
    lines = textwrap.wrap(" ".join(filter(None, sentences)), max(int(_LETTERS_AN_INCH * _inches(place)), 1))
    look: dict[str, Any] = {"ha": "left", "fontsize": 8, "color": MUTED, "linespacing": 1.35} | AS_TEXT
    if isinstance(place, Axes):
        below: Any = {"xycoords": ("axes fraction", place.xaxis.label), "textcoords": "offset points"}
        place.annotate("\n".join(lines), (0, 0), (0, -4), va="top", **below, **look)
    else:
        place.supxlabel("\n".join(lines), x=0.01, **look)
    _heighten(figure, _LINE_INCHES * len(lines) + 0.1)


def _place(part: Any) -> hosting.Place:
    return part.place if isinstance(part, hosting.Host) else cast(hosting.Place, part)


def _inches(place: hosting.Place) -> float:
    return float(place.bbox.width / place.figure.figure.dpi)


def _heighten(part: Figure | SubFigure, inches: float) -> None:
    """The user's own figure keeps its size."""
    if hosting.current.get() is None:
        part.figure.set_figheight(part.figure.get_figheight() + inches)
