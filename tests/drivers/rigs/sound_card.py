"""An ALSA device that plays a file to PortAudio."""

import itertools
import threading
import time

import pytest

from device_io.errors import InputError
from tests.drivers.rigs.rig import Rig

CONFIG = """
pcm.{name} {{
    type file
    slave.pcm {{ type null }}
    file "/dev/null"
    infile "{infile}"
    format "raw"
}}
"""
# PortAudio 19.6 aborts if every device in ALSA's configuration works and none is the default.
UNUSABLE = "pcm.unusable { type file }"


class SoundCard(Rig):
    """A file device is unpaced and cannot fail, so faults are added to what PortAudio returns."""

    device, rate_hz = "audio", 8000
    faults = (
        ("overrun", "overrun"),
        ("unplug", "unplugged"),
        ("stall", "stalled"),
        ("slow", "slow_link"),
    )

    def __init__(self, monkeypatch, folder):
        self._infile = folder / "sound.raw"
        self._unstuck = threading.Event()
        super().__init__()
        self.settings = ["rate_hz=8000"]
        self._folder = folder
        self.plug_in("default")
        monkeypatch.setenv("XDG_STATE_HOME", str(folder))
        # This replaces ALSA's whole configuration, so no real card can be opened.
        monkeypatch.setenv("ALSA_CONFIG_PATH", str(folder / "alsa.conf"))
        try:
            from device_io.drivers.audio import sounddevice
        except InputError:
            pytest.skip("needs PortAudio: install libportaudio2")
        if all(api["name"] != "ALSA" for api in sounddevice.query_hostapis()):
            pytest.skip("needs ALSA")
        real_read = sounddevice.InputStream.read
        self._error = sounddevice.PortAudioError
        monkeypatch.setattr(
            sounddevice.InputStream, "read", lambda *args: self._spoil(*real_read(*args))
        )

    def plug_in(self, *names):
        """Make these the machine's inputs, in this order."""
        inputs = (CONFIG.format(name=name, infile=self._infile) for name in names)
        (self._folder / "alsa.conf").write_text("".join(inputs) + UNUSABLE)

    def play(self, counts, fault=None):
        self.close()
        self._unstuck = threading.Event()
        super().play(counts, fault)
        volts = self.frames(0, len(counts) + 5 * self.rate_hz) / self.full_scale
        self._infile.write_bytes(volts.astype("<f4").tobytes())
        self._blocks, self._started = itertools.count(1), None

    def _spoil(self, block, overflowed):
        self._started = self._started or time.monotonic()
        frame = next(self._blocks) * len(block)
        if self.fault == "slow":
            time.sleep(self.seconds_until(frame, self._started))
        fault = self.fault if self.is_struck(frame) else None
        if fault == "unplug":
            raise self._error("Unanticipated host error", -9999)
        if fault == "stall":
            self._unstuck.wait(10)
        return block, overflowed or fault == "overrun"

    def close(self):
        self._unstuck.set()
        for thread in threading.enumerate():
            if thread.name == "take from audio":
                thread.join()
