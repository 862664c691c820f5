"""States and likelihoods with the parameters held fixed: the Kalman, HMM and particle recursions."""
