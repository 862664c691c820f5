"""What comes before the chains: settling the open options, and the search for a tree."""
