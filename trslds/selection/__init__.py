"""Choosing a model by how well it predicts held-out data."""
