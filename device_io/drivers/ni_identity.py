"""What NI hardware says of itself."""

from calendar import monthrange
from collections.abc import Sequence
from datetime import date

from nidaqmx.system import Device, System

from device_io.drivers.ni_session import NiSettings, if_known, session
from device_io.drivers.protocol import Attached
from device_io.origin import Instrument


def device_names(inputs: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(name.lstrip("/").partition("/")[0] for name in inputs))


def identify(settings: NiSettings, inputs: Sequence[str]) -> tuple[tuple[Instrument, ...], bool]:
    """The devices behind some inputs, and whether NI's driver is only simulating any of them."""
    with session(settings) as options:
        devices = [Device(name, grpc_options=options) for name in device_names(inputs)]
        return tuple(map(_instrument, devices)), any(device.is_simulated for device in devices)


def list_devices(settings: NiSettings) -> list[Attached]:
    with session(settings) as options:
        system = System.remote(options) if options else System.local()
        return [
            Attached(device.name, str(_instrument(device)) + " (simulated)" * device.is_simulated)
            for device in system.devices
        ]


def _instrument(device: Device) -> Instrument:
    calibrated = if_known(lambda: device.ext_cal_last_date_and_time)
    months = if_known(lambda: device.ext_cal_recommended_interval)
    return Instrument(
        product=device.product_type,
        serial=f"{serial:08X}" if (serial := device.serial_num) else None,
        calibrated_on=calibrated.date().isoformat() if calibrated else None,
        calibration_due=_months_after(calibrated, months) if calibrated and months else None,
    )


def _months_after(day: date, months: int) -> str:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1])).isoformat()
