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


def open_to_others(folder):
    return {path.name for path in (folder, *folder.iterdir()) if path.stat().st_mode & 0o077}


@pytest.mark.parametrize(("beside", "left_open"), [([], set()), (["notes"], {"home", "notes"})])
def test_an_open_home_is_closed_but_not_other_things_in_its_folder(tmp_path, beside, left_open):
    folder = home_of_version(tmp_path / "home", 1)
    for name in ("jobs", "datasets", *beside):
        (folder / name).mkdir()
    for path in (folder, *folder.iterdir()):
        path.chmod(0o755)
    with closing(Home(folder)) as home:
        home.token()
    assert open_to_others(folder) == left_open


def test_the_data_in_another_folder_are_for_the_owner_too(tmp_path):
    (tmp_path / "store").mkdir()
    (tmp_path / "store").chmod(0o755)
    Home(tmp_path / "home", str(tmp_path / "store")).close()
    assert {path.name for path in (tmp_path / "store").iterdir()} == {"datasets", "jobs"}
    assert open_to_others(tmp_path / "store") == {"store"}


def test_the_token_lasts_until_its_file_is_emptied_and_a_bad_one_is_named(tmp_path):
    with closing(Home(tmp_path)) as home:
        first = home.token()
        assert home.token() == first
        (tmp_path / "token").write_text("")
        assert home.token() != first
        (tmp_path / "token").write_text("two words")
        with pytest.raises(InputError, match=f"{tmp_path / 'token'}: token must be"):
            home.token()


def test_a_home_on_a_full_disk_still_gets_a_token(disk):
    with closing(Home(disk.path)) as home:
        disk.fill()
        assert len(home.token()) == 64
