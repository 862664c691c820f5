"""A service's home: the lock on it, its token, the job database, and the places of data sets and jobs in the store."""

import logging
import secrets
import shutil
import threading
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, get_args

from filelock import FileLock, Timeout

from trslds import store
from trslds.errors import InputError
from trslds.version import __version__
from trslds_service.keeping.database import Database
from trslds_service.privacy import FOLDER_MODE, make_private, new_private_file
from trslds_service.settings import check_token

Kind = Literal["datasets", "jobs"]

_OWN_ENTRIES = {*get_args(Kind), "incoming", "jobs.sqlite", "jobs.sqlite-journal", "service.lock", "token"}

log = logging.getLogger(__name__)


class Home:
    """The database holds places relative to the store's root, so a home can be moved or copied while it is idle."""

    def __init__(self, folder: Path, root: str | None = None) -> None:
        self.folder = folder.expanduser().resolve()
        self.incoming = self.folder / "incoming"
        # Held while a decision rests on which jobs and data sets exist.
        self.lock = threading.RLock()
        if root is not None and "://" not in root:
            root = str(Path(root).expanduser().resolve())
        self._root = root or str(self.folder)
        self.folder.mkdir(FOLDER_MODE, parents=True, exist_ok=True)
        with ExitStack() as opened:
            opened.callback(self._take().release)
            self.database = Database(self.folder / "jobs.sqlite")
            opened.callback(self.database.close)
            self._shut_others_out()
            self._check_root((root or "").rstrip("/"))
            self._note_version()
            self._clear_leftovers()
            self._opened = opened.pop_all()

    def _take(self) -> FileLock:
        """The system frees the lock when its holder dies, so none goes stale."""
        lock = FileLock(self.folder / "service.lock", thread_local=False)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"another service is using {self.folder}: stop it, or pass another --home", "home"
            ) from None
        return lock

    def _shut_others_out(self) -> None:
        """A folder that holds other things too may be meant for others, so there only our own entries are closed."""
        entries = {entry.name for entry in self.folder.iterdir()}
        if entries <= _OWN_ENTRIES:
            with suppress(PermissionError):  # a volume's root is seldom ours
                make_private(self.folder)
        for name in entries & _OWN_ENTRIES:
            try:
                make_private(self.folder / name)
            except OSError as error:
                log.warning("other users may be able to read %s: %s", self.folder / name, error.strerror)

    def token(self) -> str:
        """It is made when it is first asked for."""
        path = self.folder / "token"
        with suppress(FileNotFoundError):
            if token := path.read_text(errors="replace").strip():
                try:
                    check_token(token)
                except InputError as error:
                    raise InputError(f"{path}: {error}; delete the file to get a new one", "token") from None
                return token
        token = secrets.token_hex(32)
        try:
            with new_private_file(path) as file:
                file.write(f"{token}\n")
        except OSError as error:
            # A service on a full disk must start, so that jobs can be deleted.
            log.warning("the token could not be kept in %s, and lasts for this run: %s", path, error.strerror)
        return token

    def _check_root(self, root: str) -> None:
        known = self.database.rows("SELECT value FROM facts WHERE name = 'store'")
        if self._in_use() and known[0]["value"] != root:
            advice = f"with --store {known[0]['value']}" if known[0]["value"] else "without --store"
            raise InputError(
                f"the data of {self.folder} lie in another store: start {advice}, or in a new home", "store"
            )
        self.database.rows("INSERT OR REPLACE INTO facts VALUES ('store', ?)", root)

    def _note_version(self) -> None:
        known = self.database.rows("SELECT value FROM facts WHERE name = 'version'")
        if known and known[0]["value"] == __version__:
            return
        if self._in_use():
            # The first release left no note of its version.
            before = f"trslds {known[0]['value']}" if known else "an earlier trslds"
            log.info(
                "this home was last used by %s; its jobs go on under %s, with their own options", before, __version__
            )
        self.database.rows("INSERT OR REPLACE INTO facts VALUES ('version', ?)", __version__)

    def _in_use(self) -> bool:
        return bool(self.database.rows("SELECT 1 FROM datasets UNION SELECT 1 FROM jobs"))

    def _clear_leftovers(self) -> None:
        # Only what we made, since the home may be a folder that holds other things too.
        for leftover in self.incoming.glob("upload-*"):
            shutil.rmtree(leftover, ignore_errors=True)
        self.incoming.mkdir(FOLDER_MODE, exist_ok=True)
        try:
            for kind in get_args(Kind) if "://" not in self._root else ():
                Path(self._root, kind).mkdir(FOLDER_MODE, parents=True, exist_ok=True)
            # Even with nothing to clear, a wrong --store shows now and not at the first upload.
            store.size(self.location("datasets", "none"))
            for row in self.database.rows("SELECT place FROM litter"):
                self._clear(row["place"])
        except OSError as error:
            log.warning("the store is out of reach: %s", error)

    def location(self, kind: Kind, name: str) -> str:
        return store.join(self._root, kind, name)

    def stored_bytes(self, kind: Kind) -> int:
        return int(self.database.rows(f"SELECT total(bytes) FROM {kind}")[0][0])

    def disown(self, kind: Kind, name: str) -> None:
        """Drop the record, if there is one, and mark its place for `clear`: now, or at the next start."""
        with self.database.transaction() as database:
            database.execute(f"DELETE FROM {kind} WHERE id = ?", (name,))
            database.execute("INSERT OR IGNORE INTO litter VALUES (?)", (f"{kind}/{name}",))

    def clear(self, kind: Kind, name: str) -> None:
        self._clear(f"{kind}/{name}")

    def _clear(self, place: str) -> None:
        store.delete(store.join(self._root, place))
        self.database.rows("DELETE FROM litter WHERE place = ?", place)

    def close(self) -> None:
        self._opened.close()


def new_id() -> str:
    return secrets.token_hex(8)


def now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)
