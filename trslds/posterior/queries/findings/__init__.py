"""What the nodes mean: how long they last, which channels carry them, and what was going on meanwhile."""
