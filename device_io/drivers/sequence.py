"""The 16-bit counter that our packets carry."""

from device_io.errors import DeviceError

_MODULUS = 2**16


class SequenceCheck:
    def __init__(self) -> None:
        self._expected: int | None = None

    def accept(self, number: int) -> None:
        """Raise unless this packet is the first, or follows the last."""
        if self._expected not in (None, number):
            ahead = (number - (self._expected or 0)) % _MODULUS
            if ahead < _MODULUS // 2:
                raise DeviceError("lost_packets", f"{ahead} packet(s) were lost")
            raise DeviceError("repeated_packets", f"packet {number} came again or out of order")
        self._expected = (number + 1) % _MODULUS
