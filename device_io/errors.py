"""Errors raised while getting signals in."""


class InputError(ValueError):
    """What the caller supplied cannot be used. The message names the cause and the remedy."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message
