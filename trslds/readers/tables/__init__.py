"""Tables of any format: their header, the role of each column, and their rows as steps or as spikes."""
