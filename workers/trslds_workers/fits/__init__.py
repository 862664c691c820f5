"""The fits of a job: running one on the pool, and how far they have come."""
