"""Running the command in this process."""

from click.testing import CliRunner

from tests.service.servers import OPTIONS
from trslds_service.cli import main


def as_flags(options):
    flags = []
    for name, value in options.items():
        name = name.replace("_", "-")
        flags += [f"--{name}" if value else f"--no-{name}"] if isinstance(value, bool) else [f"--{name}", value]
    return flags


FLAGS = as_flags(OPTIONS)


def run(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    assert "Traceback" not in result.output
    return result
