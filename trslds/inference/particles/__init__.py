"""Particle filters, for the likelihood of new data and for causal predictions."""
