"""Reaching NI-DAQmx, locally or through its gRPC device server, and naming its errors."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import grpc
import nidaqmx
from nidaqmx.errors import DaqError, DaqNotFoundError, DaqNotSupportedError, Error, RpcError
from pydantic import Field

from device_io.errors import DeviceError, DeviceFault
from device_io.frozen import Frozen

_READ_DEADLINE_S = 1.0
_SETUP_DEADLINE_S = 5.0

_FAULTS: dict[DeviceFault, tuple[str, set[int]]] = {
    "overrun": ("samples were lost", {-200279, -200222, -200361, -200010, -200019}),
    "timeout": ("samples did not come in time", {-200284, -200474}),
    "unplugged": ("the device went away", {-200045, -88708, -88709, -88710, -201003, -50405}),
    "busy": ("the device is in use", {-50103, -200022}),
    "not_found": ("there is no such device or input", {-200220, -200170}),
}

ValueT = TypeVar("ValueT")


class NiSettings(Frozen):
    grpc_target: str | None = None
    """The host and port of NI's gRPC device server. Without it, the local driver is used."""
    range_v: float = Field(gt=0)


@contextmanager
def session(settings: NiSettings) -> Iterator[nidaqmx.GrpcSessionOptions | None]:
    try:
        if settings.grpc_target is None:
            yield None
            return
        options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        with grpc.insecure_channel(settings.grpc_target, options) as channel:
            yield nidaqmx.GrpcSessionOptions(grpc.intercept_channel(channel, _Deadlines()), "")
    except Error as error:
        raise _named(error) from error


def if_known(query: Callable[[], ValueT]) -> ValueT | None:
    """Not every device has every property, and one never calibrated gives a date of all zeros."""
    try:
        return query()
    except (DaqError, ValueError):
        return None
    except RpcError as error:
        if error.rpc_code != grpc.StatusCode.UNIMPLEMENTED:
            raise
        return None


class _Deadlines(grpc.UnaryUnaryClientInterceptor):  # type: ignore[misc]
    """nidaqmx gives its calls no deadline, so a dead link would hold them for ever."""

    def intercept_unary_unary(self, proceed: Any, call: Any, request: Any) -> Any:  # noqa: ANN401
        is_read = call.method.endswith("/ReadAnalogF64")
        deadline_s = _READ_DEADLINE_S if is_read else _SETUP_DEADLINE_S
        return proceed(call._replace(timeout=deadline_s), request)


def _named(error: Error) -> DeviceError:
    if isinstance(error, DaqNotFoundError | DaqNotSupportedError):
        return DeviceError("not_found", "NI-DAQmx is not installed, and no grpc_target is set")
    if isinstance(error, RpcError) and error.rpc_code == grpc.StatusCode.DEADLINE_EXCEEDED:
        return DeviceError("stalled", "the gRPC server stopped answering")
    if isinstance(error, RpcError) and error.rpc_code == grpc.StatusCode.UNAVAILABLE:
        return DeviceError("unplugged", "the gRPC server cannot be reached")
    for fault, (cause, codes) in _FAULTS.items():
        if isinstance(error, DaqError) and error.error_code in codes:
            return DeviceError(fault, f"{cause} (NI error {error.error_code})")
    return DeviceError("driver_error", " ".join(str(error).split()))
