"""The Gibbs sampler: one file per block, the start and the chain."""
