"""Drawing into a part of the user's own figure."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from trslds.errors import InputError

Place = Axes | SubFigure | Figure


class Host:
    """Stands in for a new figure. One panel takes given axes as they are, and several take their place in the grid."""

    def __init__(self, place: Place) -> None:
        self.place = place

    def subplots(self, rows: int = 1, columns: int = 1, **layout: Any) -> Any:
        if isinstance(self.place, Axes) and rows * columns == 1:
            return self.place if layout.get("squeeze", True) else np.array([[self.place]])
        return self._part().subplots(rows, columns, **layout)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._part(), name)

    def _part(self) -> SubFigure | Figure:
        if isinstance(axes := self.place, Axes):
            if (cell := axes.get_subplotspec()) is None:
                raise InputError("this figure has several panels, so ax must be a subplot or a subfigure", "ax")
            self.place = axes.figure.add_subfigure(cell)
            axes.remove()
        return cast(SubFigure | Figure, self.place)


current: ContextVar[Host | None] = ContextVar("host", default=None)


def drawn_in(place: Place | None, draw: Callable[[], Figure]) -> Figure:
    """The figure that holds the drawing: that of the `place`, or else a new one."""
    if place is None:
        return draw()
    if not isinstance(place, Place):
        raise InputError(f"ax must be one of Matplotlib's axes or a subfigure, not {type(place).__name__}", "ax")
    whole, token = place.figure.figure, current.set(Host(place))
    try:
        draw()
    finally:
        current.reset(token)
    return whole
