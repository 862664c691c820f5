"""Trees fitted by EM to a path that is held fixed. Each takes milliseconds, so hundreds can be tried."""
