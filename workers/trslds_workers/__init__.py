"""Ray: the runtime, the chain actor and the scheduling of chains."""
