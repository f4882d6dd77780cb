"""Errors raised while getting signals in, sorted by who is at fault."""

from typing import Literal

DeviceFault = Literal[
    "not_found",
    "busy",
    "unplugged",
    "timeout",
    "stalled",
    "overrun",
    "lost_packets",
    "repeated_packets",
    "corrupt_packet",
    "slot_slipped",
    "slow_link",
    "fast_link",
    "excitation_on",
    "driver_error",
]

_REMEDIES: dict[DeviceFault, str] = {
    "not_found": "check that it is switched on and plugged in; `qgate devices` lists the devices",
    "busy": "close the other program that is using it",
    "unplugged": "plug it in and record again",
    "timeout": "check its power and its clock, and record again",
    "stalled": "check its power and its link, and record again",
    "overrun": "close other programs and record again",
    "lost_packets": "check the cable or move closer, and record again",
    "repeated_packets": "restart the device and record again",
    "corrupt_packet": "check the cable and the link's settings, and record again",
    "slot_slipped": "check the clock wire and record again",
    "slow_link": "use a faster link, or put the device's true rate in its profile",
    "fast_link": "put the device's true rate in its profile",
    "excitation_on": "switch IEPE excitation off, as it can damage these sensors",
    "driver_error": "check the profile's settings and the maker's driver",
}


class CodedError(Exception):
    """An error with a stable code for programs, and a message that gives cause and remedy."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class InputError(CodedError, ValueError):
    """What the caller supplied cannot be used. It has a stable `code`, and a `message`.

    Args:
        code: The kind of mistake, such as `unknown_policy`.
        message: The cause and the remedy.

    Example:
        >>> try:
        ...     qgate.load_policy("strict")
        ... except qgate.InputError as error:
        ...     print(error.code)
        unknown_policy
    """


class DeviceError(CodedError):
    """A device or its link failed, and the take is void. The message adds the remedy.

    Args:
        code: The kind of fault, one of `DeviceFault`.
        cause: What happened.
        remedy: What to do about it. Without it, the usual remedy for the code is given.

    Example:
        >>> print(qgate.DeviceError("unplugged", "the patch is gone"))
        the patch is gone; plug it in and record again
    """

    def __init__(self, code: DeviceFault, cause: str, *, remedy: str | None = None) -> None:
        super().__init__(code, cause)
        self.message = f"{cause}; {remedy or _REMEDIES[code]}"
