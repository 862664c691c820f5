"""`python -m trslds_service` is the `trslds` command."""

from trslds_service.cli import main

main(prog_name="trslds")
