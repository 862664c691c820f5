"""The fixtures that folders share, which tests are slow, and how they are dealt out to processes."""

import subprocess

import pytest

LIMITS = {
    "upload-bytes": 8 << 20,
    "unpacked-bytes": 64 << 20,
    "reading-bytes": 1 << 30,
    "json-bytes": 4 << 20,
    "sweep-fits": 12,
    "job-chains": 64,
    "queued-jobs": 3,
    "reply-values": 400_000,
    "text-reply-values": 100_000,
    "query-work": 100_000_000,
}


# Beside those marked `slow`: tests that start a service, a Ray or an S3 server, draw figures, or run many chains.
SLOW_FIXTURES = {"server", "upgraded", "scheduler", "bucket"}
SLOW_FILES = (
    "tests/plots/",
    "tests/release/test_posteriors.py",
    *(f"tests/sampler/test_{name}.py" for name in ("geweke", "moves", "kernel_cache")),
    "tests/selection/test_search.py",
    "tests/selection/test_sweep.py",
    "tests/service/command/test_other_systems.py",
    "tests/store/test_running.py",
)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One service for all, with a token and low limits."""
    from tests.service.servers import TOKEN, Server

    flags = [part for name, value in LIMITS.items() for part in (f"--max-{name}", value)]
    with Server(tmp_path_factory.mktemp("service") / "home", *flags, token=TOKEN) as server:
        yield server


class Disk:
    def __init__(self, path):
        self.path, self._filler = path, path / "filler"

    def fill(self):
        """Take all the room that is left. True, so that it can stand in a condition."""
        with self._filler.open("ab", buffering=0) as filler, pytest.raises(OSError, match="No space"):  # noqa: PT012
            while True:
                filler.write(bytes(4096))
        return True

    def free(self):
        self._filler.unlink()


@pytest.fixture
def disk(tmp_path):
    """A real file system of 32 MiB."""
    path = tmp_path / "disk"
    path.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", path], capture_output=True).returncode:
        pytest.skip("a small disk cannot be mounted here")
    yield Disk(path)
    subprocess.run(["umount", "--lazy", path], check=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames) or item.nodeid.startswith(SLOW_FILES) or "[s3" in item.name:
            item.add_marker(pytest.mark.slow)
        # A group stays in one process, so that its fixtures are made once. The sampler's tests share none.
        if "server" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("server"))
        elif not item.nodeid.startswith("tests/sampler/"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem + "-" + item.path.parent.name))
    items.sort(key=_turn)


def _turn(item):
    """Long groups go first and the sampler's single tests last, so that all processes end together."""
    if "server" in item.fixturenames:
        return 0
    return 1 if item.nodeid.startswith("tests/workers/") else 3 if item.nodeid.startswith("tests/sampler/") else 2
