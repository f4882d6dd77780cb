"""NI hardware with one input for each sensor, such as the patch's two NI 9232 modules."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import nidaqmx
from nidaqmx.constants import AcquisitionType, Coupling, ExcitationSource
from nidaqmx.utils import unflatten_channel_string
from pydantic import Field

from device_io.drivers.ni_identity import identify, list_devices
from device_io.drivers.ni_session import NiSettings
from device_io.drivers.ni_task import BLOCK_S, BUFFER_S, block_reader, open_task
from device_io.drivers.protocol import Attached, Stream, settings_of
from device_io.errors import DeviceError, InputError
from device_io.profiles import Profile


class Settings(NiSettings):
    inputs: tuple[str, ...] = Field(min_length=1)
    coupling: Literal["ac", "dc"] | None = None
    iepe_capable: bool = False
    """The module can drive a current into its sensors, so that must be seen to be off."""
    settle_s: float = Field(default=0, ge=0, le=10)
    """How much to throw away while the module's filters settle."""


@contextmanager
def connect(profile: Profile) -> Iterator[Stream]:
    settings = settings_of(profile, Settings)
    inputs = unflatten_channel_string(",".join(settings.inputs))
    if len(inputs) != len(profile.channels):
        raise InputError(
            "bad_config",
            f"expected an input for each of {len(profile.channels)} channels; got {len(inputs)}",
        )
    instruments, is_simulated = identify(settings, inputs)
    with open_task(settings, inputs) as task:
        for names in settings.inputs:
            _add_inputs(task, names, settings)
        task.timing.cfg_samp_clk_timing(
            profile.rate_hz,
            sample_mode=AcquisitionType.CONTINUOUS,
            samps_per_chan=round(BUFFER_S * profile.rate_hz),
        )
        # The module rounds the rate up to one that it can do.
        rate_hz = float(task.timing.samp_clk_rate)
        read = block_reader(task, len(inputs), round(BLOCK_S * rate_hz))
        task.start()
        for _ in range(math.ceil(settings.settle_s / BLOCK_S)):
            read()
        yield Stream(read, rate_hz, instruments, kind="simulated" if is_simulated else "live")


def probe(profile: Profile) -> list[Attached]:
    return list_devices(settings_of(profile, Settings))


def _add_inputs(task: nidaqmx.Task, names: str, settings: Settings) -> None:
    channels = task.ai_channels.add_ai_voltage_chan(
        names, min_val=-settings.range_v, max_val=settings.range_v
    )
    if settings.coupling:
        channels.ai_coupling = Coupling[settings.coupling.upper()]
    if settings.iepe_capable:
        channels.ai_excit_src = ExcitationSource.NONE
        if channels.ai_excit_src != ExcitationSource.NONE:
            raise DeviceError("excitation_on", f"{names} would drive a current into its sensors")
