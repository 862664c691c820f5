"""Sketches of a tree on a path that is held fixed. They take milliseconds, so hundreds can be tried."""
