"""The REST service, its client and the `trslds` command."""
