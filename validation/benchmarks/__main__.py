"""Measure speed on an idle machine, and write its page: `python -m validation.benchmarks`."""

import os
import platform
import re
import tempfile
from pathlib import Path

from device_io.errors import InputError
from models import corpus
from qgate.catalog.model_files import load_model
from validation.benchmarks import command, daemon, library
from validation.published import Results


def main() -> None:
    try:
        data = corpus.data_folder()
    except InputError as error:
        raise SystemExit(str(error)) from error
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        sections = [*library.study(), *command.study(data, scratch), *daemon.study(scratch)]
    results = Results.of(load_model(), _machine(), sections)
    results.publish("speed", "speed.md")
    print(results.as_markdown())


def _machine() -> str:
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{os.cpu_count()} logical cores of {named[1] if named else platform.machine()}, under "
        f"{platform.system()} and Python {platform.python_version()}"
    )


if __name__ == "__main__":
    main()
