"""The errors that callers can act on."""


class InputError(ValueError):
    """Data or options that cannot be used. `field` names the argument at fault, where there is one."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class NumericalError(ArithmeticError):
    """A computation left the range of floating point. It is reported, never patched over."""
