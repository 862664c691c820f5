"""Questions about several recordings."""
