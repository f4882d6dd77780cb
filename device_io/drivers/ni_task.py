"""A continuous NI-DAQmx task."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import nidaqmx
import numpy as np
from nidaqmx.errors import Error
from nidaqmx.stream_readers import AnalogMultiChannelReader

from device_io.drivers.ni_identity import device_names
from device_io.drivers.ni_session import NiSettings, if_known, session
from device_io.errors import DeviceError
from device_io.recording import Samples

BLOCK_S = 0.1
BUFFER_S = 5
_READ_TIMEOUT_S = 0.6
_IN_USE_TEST_S = 1.5


@contextmanager
def open_task(settings: NiSettings, inputs: Sequence[str]) -> Iterator[nidaqmx.Task]:
    """An empty task. Any error of NI's within the block comes out as a `DeviceError`."""
    with session(settings) as options:
        task = _fresh_task(f"qgate-{device_names(inputs)[0]}", options)
        try:
            yield task
        finally:
            with suppress(Error):
                task.close()


def block_reader(task: nidaqmx.Task, inputs: int, samples: int) -> Callable[[], Samples]:
    reader = AnalogMultiChannelReader(task.in_stream)

    def read() -> Samples:
        block = np.empty((inputs, samples))
        if reader.read_many_sample(block, samples, timeout=_READ_TIMEOUT_S) != samples:
            raise DeviceError("timeout", "a read came back short")
        return block.T

    return read


def _fresh_task(name: str, options: nidaqmx.GrpcSessionOptions | None) -> nidaqmx.Task:
    """A server keeps the task of a client whose link died, and with it the hardware."""
    if options is None:
        return nidaqmx.Task()
    options = nidaqmx.GrpcSessionOptions(options.grpc_channel, name)
    task = nidaqmx.Task(name, grpc_options=options)
    if task._close_on_exit:  # noqa: SLF001 - the only sign that the session is a new one
        return task
    position = if_known(lambda: task.in_stream.curr_read_pos)
    time.sleep(_IN_USE_TEST_S)
    if if_known(lambda: task.in_stream.curr_read_pos) != position:
        raise DeviceError("busy", "another take is running on this device")
    task.close()
    return nidaqmx.Task(name, grpc_options=options)
