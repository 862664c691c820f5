"""The errors that the client raises, beside `trslds.InputError`."""


class ServiceError(RuntimeError):
    """The service refused or failed, with the HTTP `status`; or could not be reached, and then `status` is None."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class JobError(RuntimeError):
    """A job that was waited for ended in `state` "failed" or "cancelled"."""

    def __init__(self, message: str, state: str = "failed") -> None:
        super().__init__(message)
        self.state = state
