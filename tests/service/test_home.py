import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from trslds import InputError
from trslds_service.documents import DatasetInfo
from trslds_service.keeping.database import FORMAT_VERSION
from trslds_service.keeping.home import Home
from trslds_service.keeping.job_table import JobTable


def home_of_version(folder, version):
    folder.mkdir(exist_ok=True)
    (folder / "jobs.sqlite").write_bytes((Path(__file__).parent / "formats" / f"jobs-v{version}.sqlite").read_bytes())
    return folder


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_the_job_database_of_each_format_opens(tmp_path, version):
    with closing(Home(home_of_version(tmp_path, version))) as home:
        table = JobTable(home.database)
        (cancelled, sweep, fit), _ = table.page(10, None, None)
        assert [job.status.state for job in (cancelled, sweep, fit)] == ["cancelled", "succeeded", "succeeded"]
        assert (sweep.sweep.leaves, fit.spec.seed, table.with_key("kept").id) == ((1, 2), 7, fit.id)
        assert fit.status.places == {fit.status.best: "/fit.zarr"}
        [row] = home.database.rows("SELECT document FROM datasets")
        assert DatasetInfo.model_validate_json(row["document"]).id == fit.dataset


def test_a_newer_or_foreign_database_is_refused_untouched(tmp_path):
    path = tmp_path / "jobs.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    for words, content in (("upgrade", path.read_bytes()), ("not a job database", b"notes" * 100)):
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            Home(tmp_path)
        assert path.read_bytes() == content


def test_two_services_cannot_share_a_home(server):
    with pytest.raises(InputError, match="another service"):
        Home(server.home)


def test_a_home_remembers_where_its_data_lie(tmp_path):
    Home(tmp_path / "empty", str(tmp_path / "first")).close()
    Home(tmp_path / "empty", str(tmp_path / "second")).close()
    with pytest.raises(InputError, match="without --store"):
        Home(home_of_version(tmp_path / "used", 1), str(tmp_path / "second"))


def test_what_a_crash_left_half_done_is_cleared_and_nothing_else(tmp_path):
    with closing(Home(tmp_path)) as home:
        home.disown("jobs", "half")
    for name in ("jobs/half", "jobs/other", "incoming/upload-1", "incoming/other"):
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "file").touch()
    Home(tmp_path).close()
    assert {path.parent.name for path in tmp_path.rglob("file")} == {"other"}
    assert len(list(tmp_path.rglob("file"))) == 2
