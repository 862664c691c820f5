"""Named byte strings under a prefix of an S3 bucket. Keys and endpoint come from the usual AWS settings."""

import base64
import hashlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from random import SystemRandom
from time import sleep
from typing import Any, TypeVar

from tenacity import Retrying, retry_if_exception, stop_after_attempt, wait_exponential

from trslds.errors import InputError
from trslds.store.objects import AT_ONCE, Objects, side_by_side

_PAGE = 1000
_TRIES, _BACKOFF = 10, wait_exponential(0.1, max=8)  # half a minute in all
_JITTER = SystemRandom()  # leaves the caller's seeded `random` alone
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_PASSING_CODES = ("RequestTimeout", "InternalError", "SlowDown")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Bucket(Objects):
    commit_seconds = 15.0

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
        settings: dict[str, Any] = {"retries": {"total_max_attempts": 1}, "max_pool_connections": AT_ONCE}
        # Many stores refuse the CRC checksums that botocore adds by default, so writes carry Content-MD5 instead.
        settings |= dict.fromkeys(("request_checksum_calculation", "response_checksum_validation"), "when_required")
        self._s3 = s3fs.S3FileSystem(use_listings_cache=False, config_kwargs=settings)

    def _call(self, method: str, **arguments: Any) -> Any:
        return self._s3.call_s3(method, Bucket=self._bucket, **arguments)

    def _patiently(self, request: Callable[..., _Result], *arguments: object) -> _Result:
        """Send a request again while its fault may pass. Every request here can be repeated without harm."""
        result = Retrying(
            sleep,
            stop_after_attempt(_TRIES),
            # Chains that failed together should not come back together.
            lambda tries: _BACKOFF(tries) * _JITTER.uniform(0.5, 1),
            retry_if_exception(self._may_pass),
            reraise=True,
        )(request, *arguments)
        self._has_answered = True
        return result

    def _may_pass(self, error: BaseException | None) -> bool:
        from botocore.exceptions import BotoCoreError, ClientError

        if isinstance(error, ClientError):
            status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            return status in _PASSING_STATUSES or error.response.get("Error", {}).get("Code") in _PASSING_CODES
        if isinstance(error, BotoCoreError):
            # A store that has never answered is most likely at another address, which no wait will mend.
            return self._has_answered
        return error is not None and self._may_pass(error.__cause__)

    def _each(self, verb: str, act: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        # The client's faults share no base class but Exception.
        with self._explained(verb, (Exception,)):
            return side_by_side(lambda item: self._patiently(act, item), items)

    def get_many(self, keys: Sequence[str]) -> list[bytes | None]:
        def get(key: str) -> bytes | None:
            try:
                # With a range given, s3fs asks for the object alone and not for its size first.
                return bytes(self._s3.cat_file(f"{self._bucket}/{self._prefix}{key}", start=0))
            except FileNotFoundError:
                return None
            except OSError as error:
                if _code(error) == "InvalidRange":  # an empty object has no first byte
                    return b""
                raise

        return self._each("read", get, keys)

    def put_many(self, items: Iterable[tuple[str, bytes]]) -> None:
        def put(item: tuple[str, bytes]) -> None:
            # Amazon's directory buckets alone take no MD5.
            digest = {} if self._bucket.endswith("--x-s3") else {"ContentMD5": _md5(item[1])}
            self._call("put_object", Key=self._prefix + item[0], Body=item[1], **digest)

        self._each("write to", put, items)

    def move_many(self, moves: Sequence[tuple[str, str]]) -> bool:
        def copy(move: tuple[str, str]) -> bool:
            source = {"Bucket": self._bucket, "Key": self._prefix + move[0]}
            try:
                self._call("copy_object", Key=self._prefix + move[1], CopySource=source)
            except FileNotFoundError:
                return False
            except OSError as error:
                # SeaweedFS calls a source that is gone an invalid argument.
                if _code(error) == "InvalidArgument" and self.get(move[0]) is None:
                    return False
                raise
            return True

        complete = all(self._each("write to", copy, moves))
        self.remove([source for source, _ in moves])
        return complete

    def remove(self, keys: Sequence[str]) -> None:
        from botocore.exceptions import ClientError

        def remove_page(page: Sequence[str]) -> bool:
            doomed = {"Objects": [{"Key": self._prefix + key} for key in page], "Quiet": True}
            self._s3.s3.meta.events.register("before-sign.s3.DeleteObjects", _with_md5, unique_id="trslds-md5")
            try:
                reply = self._call("delete_objects", Delete=doomed)
            except OSError as error:
                if _code(error) == "NotImplemented":
                    return False
                raise
            if faults := reply.get("Errors"):
                raise ClientError({"Error": faults[0]}, "DeleteObjects")
            return True

        def remove_one(key: str) -> None:
            with suppress(FileNotFoundError):
                self._call("delete_object", Key=self._prefix + key)

        pages = [keys[at : at + _PAGE] for at in range(0, len(keys), _PAGE)]
        if not all(self._each("delete from", remove_page, pages)):
            self._each("delete from", remove_one, keys)

    def sizes(self, folder: str = "") -> dict[str, int]:
        request = {"Prefix": self._prefix + (f"{folder}/" if folder else "")}
        found: dict[str, int] = {}
        with self._explained("list", (Exception,)):
            while True:
                page = self._patiently(lambda: self._call("list_objects_v2", **request))
                found |= {item["Key"].removeprefix(self._prefix): item["Size"] for item in page.get("Contents", [])}
                if not page.get("IsTruncated"):
                    return found
                request["ContinuationToken"] = page["NextContinuationToken"]


def _code(error: OSError) -> str | None:
    """The store's own name for a fault that s3fs has translated."""
    code: str | None = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
    return code


def _md5(content: bytes) -> str:
    return base64.b64encode(hashlib.md5(content, usedforsecurity=False).digest()).decode()


def _with_md5(request: Any, **_: Any) -> None:
    """DeleteObjects needs a checksum. No setting of botocore gives it the one that all stores know."""
    for name in [name for name in request.headers if "checksum" in name.lower()] + ["Content-MD5"]:
        del request.headers[name]
    request.headers["Content-MD5"] = _md5(request.body)
