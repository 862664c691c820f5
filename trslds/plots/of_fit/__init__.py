"""A file for each figure of a fit, named as the figure is, with a function `draw`."""
