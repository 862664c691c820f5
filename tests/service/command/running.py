"""Running the command in this process."""

from click.testing import CliRunner

from tests.service.servers import OPTIONS
from trslds_service.cli import main


def as_flags(options):
    return [part for name, value in options.items() for part in (f"--{name.replace('_', '-')}", value)]


FLAGS = as_flags(OPTIONS)


def run(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    assert "Traceback" not in result.output
    return result
