"""Chains that share nothing, taken together: one tree and one set of labels for all, and how well those repeat."""
