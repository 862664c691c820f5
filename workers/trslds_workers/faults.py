"""The ways in which work fails, sorted by what is done about them."""


class Lost(Exception):
    """An actor, its node or Ray went away. The task is tried again."""


class FitFailed(Exception):
    """This fit cannot go on. The other fits of a sweep can."""


class JobFailed(Exception):
    """Nothing of this job can go on until the store or the cluster is mended."""


def cause_of(error: BaseException) -> str:
    """The message alone where we wrote it, and with the error's type where we did not."""
    if type(error).__module__.startswith("trslds"):
        return str(error)
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
