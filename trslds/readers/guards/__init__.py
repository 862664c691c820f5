"""The checks that make a file safe to open: its size once unpacked, its nesting, and its links and codecs."""
