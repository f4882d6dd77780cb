"""An Arduino on the other end of a pseudo-terminal."""

import itertools
import os
import select
import struct
import threading
import time
from contextlib import suppress

from tests.drivers.rigs.rig import FAULT_AT_S, Rig

if os.name == "posix":
    import fcntl
    import pty
    import termios
    import tty

FRAMES = 32


def crc16(data):
    """CRC-16/CCITT-FALSE, bit by bit, as firmware would do it."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 if crc & 0x8000 else crc << 1) & 0xFFFF
    return crc


def packet(number, counts, rate_hz=2000):
    body = struct.pack("<HH", number % 2**16, rate_hz) + counts.astype("<i2").tobytes()
    return b"\xa5\x5a" + body + struct.pack("<H", crc16(body))


class Board(Rig):
    """It restarts when its port is opened, as an Arduino does. Each `play` plugs it in anew."""

    device = "serial-stethoscope"
    rate_hz = 2000
    baud = 115200
    stale, restart_s = b"", 0
    """What the USB adapter had buffered, and how long the board is then silent."""
    pause_s = 0
    """How long the faults "pause" and "gap" last. After a pause, the backlog comes at `baud`."""
    _thread = None

    def play(self, counts, fault=None):
        self.close()
        super().play(counts, fault)
        board, host = pty.openpty()
        tty.setraw(host)
        os.set_blocking(board, False)
        fcntl.ioctl(board, termios.TIOCPKT, struct.pack("i", 1))
        self.settings = [f"port={os.ttyname(host)}", f"baud={self.baud}"]
        os.close(host)
        self._off = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(board,))
        self._thread.start()

    def close(self):
        if self._thread:
            self._off.set()
            self._thread.join()

    def _run(self, board):
        with suppress(OSError):
            while not self._off.wait(0.005) and not self._was_flushed(board):
                pass
            self._send(board)
        os.close(board)

    def _was_flushed(self, board):
        """pyserial empties a port as it opens it, which a pty in packet mode reports."""
        with suppress(OSError):
            return os.read(board, 1)[0] & termios.TIOCPKT_FLUSHREAD
        return False

    def _send(self, board):
        os.write(board, self.stale)
        self._off.wait(self.restart_s)
        started = link_free = time.monotonic()
        os.write(board, self.greeting)
        for number in itertools.count():
            if self._off.wait(self.seconds_until((number + 1) * FRAMES, started)):
                return
            is_first_strike = self.fault_began is None
            fault = self.fault if self.is_struck(number * FRAMES) else None
            data = self.encode(number, self.frames(number * FRAMES, FRAMES))
            if self.fault == "pause":
                link_free = max(link_free, started + (number + 1) * FRAMES / self.rate_hz)
                link_free += 10 * len(data) / self.baud
                link_free += self.pause_s if fault and is_first_strike else 0
                self._off.wait(link_free - time.monotonic())
            if fault == "gap" and number * FRAMES < (FAULT_AT_S + self.pause_s) * self.rate_hz:
                continue
            if fault == "unplug":
                return
            if fault == "stall" or (fault == "lose" and is_first_strike):
                continue
            if is_first_strike:
                data = {"repeat": data * 2, "garble": data[:20] + b"\xff" + data[21:]}.get(
                    fault, data
                )
            while data and not self._off.is_set():
                if select.select([], [board], [], 0.05)[1]:
                    data = data[os.write(board, data) :]


class PacketBoard(Board):
    faults = (
        ("unplug", "unplugged"),
        ("stall", "stalled"),
        ("slow", "slow_link"),
        ("lose", "lost_packets"),
        ("repeat", "repeated_packets"),
        ("garble", "corrupt_packet"),
    )
    greeting = b"\x07\xa5\x5a the end of an earlier packet"

    def encode(self, number, counts):
        return packet(65530 + number, counts)  # The counter wraps within every take.


class LineBoard(Board):
    faults = (("slow", "slow_link"), ("fast", "fast_link"), ("garble", "corrupt_packet"))
    greeting = b"12\r\nStethoscope ready\r\n"
    baud = 230400
    full_scale = 1

    def encode(self, number, counts):
        return b"".join(b"%d\r\n" % count for count in counts[:, 0])
