"""Files of named arrays, of any format: which array holds the data, its axes, and what stands beside it."""
