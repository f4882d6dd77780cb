"""The files that commands write, each whole or not at all."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from typer import echo

from device_io.errors import InputError
from device_io.text import printable
from qgate.cli.output import console

T = TypeVar("T")


def format_of(out: Path | None, by_suffix: Mapping[str, T], default: T) -> T:
    return by_suffix.get(out.suffix.lower(), default) if out else default


def write(text: str, out: Path | None) -> None:
    """Write UTF-8 to stdout, or to a file that only its owner may read."""
    from qgate.evidence.storage.files import explained, whole_file

    content = text.encode(errors="backslashreplace")
    if out is None:
        echo(content, nl=False)
        return
    if out.exists() and not out.is_file():
        raise InputError("bad_options", f"{out} is not a file. Give --out the name of one.")
    with explained(out), whole_file(out) as file:
        file.write(content)
    console(stderr=True).print(printable(f"Wrote {out}."))


def write_files(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Write files in the order given, making the folder if it is absent."""
    from qgate.evidence.storage.files import explained, make_folder, whole_file

    with explained(folder):
        make_folder(folder)
        for name, content in files.items():
            with whole_file(folder / name) as file:
                file.write(content)
    return [folder / name for name in files]


def write_record(folder: Path, record_id: str, envelope: bytes, audio: bytes | None) -> Path:
    """Write a record and its audio: the audio first, so that whoever sees the record has both."""
    files = {} if audio is None else {f"{record_id}.wav": audio}
    return write_files(folder, {**files, f"{record_id}.dsse.json": envelope})[-1]
