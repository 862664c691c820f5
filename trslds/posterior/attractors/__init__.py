"""The features of the whole flow: its fixed points, its cycles, and its slow lines and rings."""
