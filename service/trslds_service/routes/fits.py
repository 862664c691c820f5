"""Routes of a fit as a whole."""

import os
import threading
from collections.abc import AsyncGenerator, Callable
from concurrent.futures import Future
from contextlib import aclosing
from typing import BinaryIO

from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from trslds_service.documents import FitDetail
from trslds_service.routes.arguments import NewAnnotations
from trslds_service.routes.dependencies import TheFit, TheService
from trslds_service.routes.results import replies_as

_BYTES_AT_ONCE = 1 << 20


def get_fit(fit_id: str, service: TheService) -> FitDetail:
    return service.fits.detail(fit_id)


def annotate(fit_id: str, body: NewAnnotations, fit: TheFit, service: TheService) -> FitDetail:
    """Add labels or values for `relate`, in place of any of the same names. The draws stay as they are."""
    given = body.annotations if body.dataset is None else service.datasets.annotations_for(body.dataset, fit.store.data)
    assert given is not None
    fit.annotate(given)
    return service.fits.detail(fit_id)


@replies_as("application/zip")
def download(fit_id: str, fit: TheFit, service: TheService) -> StreamingResponse:
    """The whole posterior so far, with its data, as a zip. `trslds.open` reads the folder that it unpacks to."""
    # The id was found in the database, so it is ours and safe in a header.
    headers = {"Content-Disposition": f'attachment; filename="{fit_id}.zarr.zip"'}

    def pack(file: BinaryIO) -> None:
        with service.fits.reading(fit_id):
            # It may have been deleted since the reply began.
            service.fits.get(fit_id).store.pack(file)

    return _Zip(pack, headers)


class _Zip(StreamingResponse):
    def __init__(self, pack: Callable[[BinaryIO], None], headers: dict[str, str]) -> None:
        self._blocks = _zipped(pack)
        super().__init__(self._blocks, headers=headers, media_type="application/zip")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # Closed here and not by the garbage collector, so that packing stops when a client hangs up.
        async with aclosing(self._blocks):
            await super().__call__(scope, receive, send)


async def _zipped(pack: Callable[[BinaryIO], None]) -> AsyncGenerator[bytes, None]:
    """Through a pipe, so that a posterior of any size costs neither memory nor disk."""
    source, sink = os.pipe()
    packed: Future[None] = Future()

    def write() -> None:
        try:
            with os.fdopen(sink, "wb") as file:
                pack(file)
            packed.set_result(None)
        except Exception as error:
            packed.set_exception(error)

    with os.fdopen(source, "rb") as pipe:
        threading.Thread(target=write, name="trslds-download", daemon=True).start()
        while block := await run_in_threadpool(pipe.read, _BYTES_AT_ONCE):
            yield block
    # A failure breaks the connection off, so that no client takes a part for the whole.
    await run_in_threadpool(packed.result)
