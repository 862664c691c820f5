"""Which chains found the same tree, how their leaves correspond, and how the modes are ranked and pooled."""
