"""Whether the nodes or the states tell an annotation: a score on held-out data, its null, and the verdict in words."""
