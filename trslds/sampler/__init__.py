"""One chain's moves: a file for each of the paper's Gibbs blocks, and `moves/` for the further ones."""
