"""Posterior predictive checks: data sets simulated like the real one, their summaries, and the verdict in words."""
