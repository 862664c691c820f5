"""One chain's transition kernel: the paper's `gibbs/` blocks, the further `moves/`, and their adaptation."""
