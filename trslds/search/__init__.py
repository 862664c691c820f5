"""What comes before the chains: a first path, and several trees raced against each other."""
