"""Compiled arithmetic and random numbers that the blocks are built from."""
