"""Named byte strings under a prefix of an S3 bucket. Keys and endpoint come from the usual AWS settings."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

from trslds.errors import InputError
from trslds.store.objects import Objects, StoreError

_AT_ONCE = 16
_PAGE = 1000
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Bucket(Objects):
    def __init__(self, location: str) -> None:
        try:
            import s3fs
        except ImportError as error:
            raise InputError("an s3:// store needs the s3 extra: pip install 'trslds[s3]'", "store") from error
        self.location = location.rstrip("/")
        self._bucket, _, prefix = self.location.removeprefix("s3://").partition("/")
        self._prefix = f"{prefix}/" if prefix else ""
        # s3fs retries by itself; botocore's retries on top would hide a dead store for minutes.
        settings = {"retries": {"total_max_attempts": 1}, "max_pool_connections": _AT_ONCE}
        self._s3 = s3fs.S3FileSystem(use_listings_cache=False, config_kwargs=settings)

    def _each(self, verb: str, act: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        # The client's faults share no base class but Exception.
        with self._explained(verb, (Exception,)):
            if len(items) <= 1:
                return [act(item) for item in items]
            with ThreadPoolExecutor(_AT_ONCE) as pool:
                return list(pool.map(act, items))

    def get_many(self, keys: Sequence[str]) -> list[bytes | None]:
        def get(key: str) -> bytes | None:
            try:
                # With a range given, s3fs asks for the object alone and not for its size first.
                return bytes(self._s3.cat_file(f"{self._bucket}/{self._prefix}{key}", start=0))
            except FileNotFoundError:
                return None

        return self._each("read", get, keys)

    def put_many(self, items: Iterable[tuple[str, bytes]]) -> None:
        def put(item: tuple[str, bytes]) -> None:
            self._s3.call_s3("put_object", Bucket=self._bucket, Key=self._prefix + item[0], Body=item[1])

        remaining = iter(items)
        while batch := list(islice(remaining, _AT_ONCE)):
            self._each("write to", put, batch)

    def move_many(self, moves: Sequence[tuple[str, str]]) -> bool:
        def copy(move: tuple[str, str]) -> bool:
            source = {"Bucket": self._bucket, "Key": self._prefix + move[0]}
            try:
                self._s3.call_s3("copy_object", Bucket=self._bucket, Key=self._prefix + move[1], CopySource=source)
            except FileNotFoundError:
                return False
            return True

        complete = all(self._each("write to", copy, moves))
        self.remove([source for source, _ in moves])
        return complete

    def remove(self, keys: Sequence[str]) -> None:
        def remove(page: Sequence[str]) -> None:
            doomed = {"Objects": [{"Key": self._prefix + key} for key in page], "Quiet": True}
            reply = self._s3.call_s3("delete_objects", Bucket=self._bucket, Delete=doomed)
            if faults := reply.get("Errors"):
                raise StoreError(f"cannot delete from the store at {self.location}: {faults[0].get('Message')}")

        self._each("delete from", remove, [keys[at : at + _PAGE] for at in range(0, len(keys), _PAGE)])

    def sizes(self, folder: str = "") -> dict[str, int]:
        request = {"Bucket": self._bucket, "Prefix": self._prefix + (f"{folder}/" if folder else "")}
        found: dict[str, int] = {}
        with self._explained("list", (Exception,)):
            while True:
                page = self._s3.call_s3("list_objects_v2", **request)
                found |= {item["Key"].removeprefix(self._prefix): item["Size"] for item in page.get("Contents", [])}
                if not page.get("IsTruncated"):
                    return found
                request["ContinuationToken"] = page["NextContinuationToken"]
