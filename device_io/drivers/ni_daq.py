"""NI hardware with one input for each sensor, such as the patch's two NI 9232 modules."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from nidaqmx.constants import AcquisitionType, Coupling, ExcitationSource
from nidaqmx.task.channels import AIChannel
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


class NiDaqSettings(NiSettings):
    inputs: tuple[str, ...] = Field(min_length=1)
    coupling: Literal["ac", "dc"] | None = None
    iepe_capable: bool = False
    """The module can drive a current into its sensors, so the driver checks that this is off."""
    settle_s: float = Field(default=0, ge=0, le=10)
    """How many seconds of samples to discard while the module's filters settle."""


def prepare(profile: Profile) -> None:
    settings_of(profile, NiDaqSettings)


@contextmanager
def connect(profile: Profile) -> Iterator[Stream]:
    settings = settings_of(profile, NiDaqSettings)
    inputs = unflatten_channel_string(",".join(settings.inputs))
    if len(inputs) != len(profile.channels):
        raise InputError(
            "bad_config",
            f"expected an input for each of {len(profile.channels)} channels; got {len(inputs)}",
        )
    instruments, is_simulated = identify(settings, inputs)
    with open_task(settings, inputs) as task:
        for names in settings.inputs:
            _configure(add_inputs(task, names, settings), names, settings)
        task.timing.cfg_samp_clk_timing(
            profile.rate_hz,
            sample_mode=AcquisitionType.CONTINUOUS,
            samps_per_chan=round(BUFFER_S * profile.rate_hz),
        )
        # The module rounds the rate up to one that it can do.
        rate_hz = float(task.timing.samp_clk_rate)
        reader = BlockReader(task, len(inputs), round(BLOCK_S * rate_hz))
        task.start()
        for _ in range(math.ceil(settings.settle_s / BLOCK_S)):
            reader.read()
        yield Stream(
            reader.read,
            rate_hz,
            instruments,
            kind="simulated" if is_simulated else "live",
            backlog=reader.backlog,
        )


def probe(profile: Profile) -> list[Attached]:
    return list_devices(settings_of(profile, NiDaqSettings))


def _configure(channels: AIChannel, names: str, settings: NiDaqSettings) -> None:
    if settings.coupling:
        channels.ai_coupling = Coupling[settings.coupling.upper()]
    if settings.iepe_capable:
        channels.ai_excit_src = ExcitationSource.NONE
        if channels.ai_excit_src != ExcitationSource.NONE:
            raise DeviceError("excitation_on", f"{names} would drive a current into its sensors")
