"""What the service keeps between runs: its home, its job database and its data sets."""
