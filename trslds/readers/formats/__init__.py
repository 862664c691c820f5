"""A file for each format, and the registry that tells them apart."""
