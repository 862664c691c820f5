"""Data that are in memory already."""
