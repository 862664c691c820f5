"""Figures of a fit and of a sweep. They are Matplotlib `Figure`s made without pyplot, so any thread may ask for one."""

from trslds.plots.drawing import sweep_r2, sweep_scores
from trslds.plots.figures import Plots, leaf_colours

__all__ = ["Plots", "leaf_colours", "sweep_r2", "sweep_scores"]
