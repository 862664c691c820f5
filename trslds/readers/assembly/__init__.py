"""From stored numbers to `Trials`: channels, clocks, bins and inputs, the same for every format."""
