"""Exact moves beyond the paper's blocks, for the directions in which those mix slowly."""
