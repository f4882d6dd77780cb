"""Simulated recordings, and a daemon that is started as its newcomer would start it."""

import io
import re
import shlex
import socket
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
from tests.command import qgate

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
    """`welcome` is all that it printed. `link_command`, if it gave one, prints a link."""
    command = [QGATE, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as process:
        try:
            welcome = ""
            while not re.search("tokens link|scan an", welcome) and (
                line := process.stdout.readline()
            ):
                welcome += line
            yield SimpleNamespace(
                process=process,
                welcome=welcome,
                url=re.search(r"https?://[\w.:]+", welcome)[0],
                link_command=shlex.split("".join(re.findall("tokens link.*", welcome))),
            )
        finally:
            process.terminate()


def link_in(text):
    return re.search(r"http://\S+/sign-in\S+", text)[0]


def invitation_in(text):
    return re.search(r"https://[\w.:]+/join\?code=[\w-]+", text)[0]


def initialised(folder, more_settings=""):
    """Run `qgate init` for a free port on loopback, and return its invitation."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    said = qgate("init", folder, "--name", "Clinic", "--host", "localhost", "--port", port).stdout
    with (folder / "qgate.toml").open("a") as settings:
        settings.write(more_settings)
    return invitation_in(said)
