"""Named byte strings under a prefix of an S3 bucket. Keys and endpoint come from the usual AWS settings."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from random import SystemRandom
from time import sleep
from typing import TypeVar

from trslds.errors import InputError
from trslds.store.objects import Objects

_AT_ONCE = 16
_PAGE = 1000
# Seconds before each retry, at most: half a minute in all.
PAUSES = (0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 8.0, 8.0)
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_PASSING_CODES = ("RequestTimeout", "InternalError", "SlowDown")
_JITTER = SystemRandom()  # leaves the caller's seeded `random` alone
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
        self._has_answered = False
        # s3fs retries a broken connection, and `_patiently` the rest. botocore's retries would multiply with both.
        settings = {"retries": {"total_max_attempts": 1}, "max_pool_connections": _AT_ONCE}
        self._s3 = s3fs.S3FileSystem(use_listings_cache=False, config_kwargs=settings)

    def _patiently(self, request: Callable[[], _Result]) -> _Result:
        """Send a request again while its fault may pass. Every request here can be repeated without harm."""
        for pause in PAUSES:
            try:
                result = request()
            except Exception as error:
                if not self._may_pass(error):
                    raise
                # Chains that failed together should not come back together.
                sleep(pause * _JITTER.uniform(0.5, 1))
            else:
                self._has_answered = True
                return result
        return request()

    def _may_pass(self, error: BaseException | None) -> bool:
        from botocore.exceptions import BotoCoreError, ClientError

        if isinstance(error, ClientError):
            status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            return status in _PASSING_STATUSES or error.response.get("Error", {}).get("Code") in _PASSING_CODES
        if isinstance(error, BotoCoreError):
            # A store that has never answered is most likely at another address, which no wait will mend.
            return self._has_answered
        return error is not None and self._may_pass(error.__cause__)

    def _each(self, verb: str, act: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        # The client's faults share no base class but Exception.
        with self._explained(verb, (Exception,)):
            requests = [partial(act, item) for item in items]
            if len(requests) <= 1:
                return [self._patiently(request) for request in requests]
            with ThreadPoolExecutor(_AT_ONCE) as pool:
                return list(pool.map(self._patiently, requests))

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
        from botocore.exceptions import ClientError

        def remove(page: Sequence[str]) -> None:
            doomed = {"Objects": [{"Key": self._prefix + key} for key in page], "Quiet": True}
            reply = self._s3.call_s3("delete_objects", Bucket=self._bucket, Delete=doomed)
            if faults := reply.get("Errors"):
                raise ClientError({"Error": faults[0]}, "DeleteObjects")

        self._each("delete from", remove, [keys[at : at + _PAGE] for at in range(0, len(keys), _PAGE)])

    def sizes(self, folder: str = "") -> dict[str, int]:
        request = {"Bucket": self._bucket, "Prefix": self._prefix + (f"{folder}/" if folder else "")}
        found: dict[str, int] = {}
        with self._explained("list", (Exception,)):
            while True:
                page = self._patiently(lambda: self._s3.call_s3("list_objects_v2", **request))
                found |= {item["Key"].removeprefix(self._prefix): item["Size"] for item in page.get("Contents", [])}
                if not page.get("IsTruncated"):
                    return found
                request["ContinuationToken"] = page["NextContinuationToken"]
