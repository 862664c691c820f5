"""States and likelihoods with the parameters held fixed."""
