"""Simulated recordings, and a daemon that is started as its newcomer would start it."""

import io
import re
import shlex
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import soundfile

from device_io.profiles import load_profile
from device_io.simulator import Heart, Scene, simulate

QGATE = Path(sys.executable).with_name("qgate")


_VOLUMES = (0.999**n for n in count())


def wav(device="ring", **scene):
    """Each is a little quieter than the last, so that none is a duplicate."""
    file = io.BytesIO()
    soundfile.write(file, _samples(device, **scene) * next(_VOLUMES), 2000, format="WAV")
    return file.getvalue()


@cache
def _samples(device, *, heart=True, **scene):
    channels = tuple(each for each in load_profile(device).channels if each.role == "pcg")
    made = Scene(channels, duration_s=7, heart=Heart(90) if heart else None, **scene)
    return simulate(made).recording.samples


@contextmanager
def running(*arguments, env=None):
    """`welcome` is all that it printed. It ends with `link_command`, which prints a link."""
    command = [QGATE, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as process:
        try:
            welcome = ""
            while "tokens link" not in welcome and (line := process.stdout.readline()):
                welcome += line
            yield SimpleNamespace(
                process=process,
                welcome=welcome,
                url=re.search(r"http://[\d.:]+", welcome)[0],
                link_command=shlex.split(re.search("tokens link.*", welcome)[0]),
            )
        finally:
            process.terminate()


def link_in(text):
    return re.search(r"http://\S+/sign-in\S+", text)[0]
