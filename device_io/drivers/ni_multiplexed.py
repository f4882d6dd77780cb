"""An array whose microphones are multiplexed into a few NI inputs, on the array's own clock."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from nidaqmx.constants import AcquisitionType
from nidaqmx.utils import unflatten_channel_string
from pydantic import Field

from device_io.drivers.ni_daqmx import (
    BLOCK_S,
    BUFFER_S,
    BlockReader,
    NiSettings,
    add_inputs,
    identify,
    list_devices,
    open_task,
)
from device_io.drivers.protocol import Attached, Stream, settings_of
from device_io.errors import DeviceError, InputError
from device_io.profiles import Profile
from device_io.recording import Samples


class NiMultiplexedSettings(NiSettings):
    slots: int = Field(ge=2, le=64)
    multiplexed_inputs: tuple[str, ...] = Field(min_length=1)
    direct_inputs: tuple[str, ...] = ()
    """Inputs with one signal each, such as the ECG. They follow the microphones in the profile."""
    marker_input: str
    """High during the first slot of every frame, and low during the others."""
    marker_threshold_v: float
    clock_terminal: str
    frame_start_terminal: str


def prepare(profile: Profile) -> None:
    settings_of(profile, NiMultiplexedSettings)


@contextmanager
def connect(profile: Profile) -> Iterator[Stream]:
    settings = settings_of(profile, NiMultiplexedSettings)
    multiplexed = unflatten_channel_string(",".join(settings.multiplexed_inputs))
    direct = unflatten_channel_string(",".join(settings.direct_inputs))
    if (signals := len(multiplexed) * settings.slots + len(direct)) != len(profile.channels):
        raise InputError(
            "bad_config",
            f"expected a signal for each of {len(profile.channels)} channels; got {signals}",
        )
    inputs = [*multiplexed, *direct, settings.marker_input]
    instruments, is_simulated = identify(settings, inputs)
    with open_task(settings, inputs) as task:
        for name in inputs:
            add_inputs(task, name, settings)
        clock_hz = profile.rate_hz * settings.slots
        task.timing.cfg_samp_clk_timing(
            clock_hz,
            source=settings.clock_terminal,
            sample_mode=AcquisitionType.CONTINUOUS,
            samps_per_chan=round(BUFFER_S * clock_hz),
        )
        task.triggers.start_trigger.cfg_dig_edge_start_trig(settings.frame_start_terminal)
        reader = BlockReader(task, len(inputs), round(BLOCK_S * profile.rate_hz) * settings.slots)
        task.start()
        # With an outside clock, the rate that the card reads back means nothing.
        yield Stream(
            lambda: _demultiplex(reader.read(), len(multiplexed), settings),
            instruments=instruments,
            kind="simulated" if is_simulated else "live",
            backlog=lambda: reader.backlog() // settings.slots,
        )


def probe(profile: Profile) -> list[Attached]:
    return list_devices(settings_of(profile, NiMultiplexedSettings))


def _demultiplex(scans: Samples, multiplexers: int, settings: NiMultiplexedSettings) -> Samples:
    frames = scans.reshape(-1, settings.slots, scans.shape[1])  # frame, slot, input
    is_marked = frames[:, :, -1] > settings.marker_threshold_v
    if not is_marked[:, 0].all() or is_marked[:, 1:].any():
        raise DeviceError("slot_slipped", "samples were going to the wrong microphones")
    microphones = frames[:, :, :multiplexers].transpose(0, 2, 1).reshape(len(frames), -1)
    return np.hstack([microphones, frames[:, 0, multiplexers:-1]])
