"""How well parameter draws predict data that they were not fitted to."""
