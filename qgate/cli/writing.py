"""Where results go: into files, each whole or not at all, or else to stdout."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, TypeVar

from typer import Option, echo

from device_io.errors import InputError
from device_io.text import printable
from qgate.cli.terminal import console

Out = Annotated[
    Path | None, Option("--out", "-o", metavar="FILE", help="Write here, and not to stdout.")
]

T = TypeVar("T")


def format_of(out: Path | None, by_suffix: Mapping[str, T], default: T) -> T:
    return by_suffix.get(out.suffix.lower(), default) if out else default


def write(text: str, out: Path | None) -> None:
    """In UTF-8, whatever the terminal's encoding. Only its owner may read a file."""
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
    """In the order given. The folder is made if it is absent."""
    from qgate.evidence.storage.files import explained, make_folder, whole_file

    with explained(folder):
        make_folder(folder)
        for name, content in files.items():
            with whole_file(folder / name) as file:
                file.write(content)
    return [folder / name for name in files]


def write_record(folder: Path, record_id: str, envelope: bytes, audio: bytes | None) -> Path:
    """The audio goes first, so that whoever watches for the record finds both."""
    files = {} if audio is None else {f"{record_id}.wav": audio}
    return write_files(folder, {**files, f"{record_id}.dsse.json": envelope})[-1]
