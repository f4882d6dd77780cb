"""What the auditor's commands share: their options, and reading what the auditor brings."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from device_io.errors import InputError
from device_io.text import decode

if TYPE_CHECKING:
    from qgate.evidence.formats.checkpoint import Checkpoint
    from qgate.evidence.formats.keys import PublicKey
    from qgate.evidence.storage.state import State

_MAX_TEXT_BYTES = 2**20

Keys = Annotated[
    list[Path] | None,
    Option("--key", metavar="PEM", help="A public key that you trust. May be repeated."),
]
Checkpoints = Annotated[
    list[Path] | None,
    Option("--checkpoint", metavar="FILE", help="A checkpoint kept elsewhere. May be repeated."),
]
AllowCompromised = Annotated[
    bool,
    Option("--allow-compromised", help="Go on past entries that rest on a compromised key."),
]
Since = Annotated[
    str | None,
    Option("--since", metavar="WHEN", help="From this ISO date or time. UTC by default."),
]
Until = Annotated[
    str | None, Option("--until", metavar="WHEN", help="Through this date, or up to this time.")
]
Subject = Annotated[str | None, Option("--subject", metavar="TEXT", help="Only this pseudonym.")]


def state_in(folder: Path | None) -> "State":
    """The state folder, not made if it is absent: a mistyped path must not verify."""
    from qgate.evidence.storage.state import State, locate

    return State(locate(folder))


def read_keys(paths: Sequence[Path] | None) -> list["PublicKey"]:
    from qgate.evidence.formats.keys import parse_public_keys

    return [key for path in paths or () for key in parse_public_keys(_read_text(path))]


def read_checkpoints(paths: Sequence[Path] | None) -> list["Checkpoint"]:
    from qgate.evidence.formats.checkpoint import Checkpoint

    return [Checkpoint.parse(_as_written(_read_text(path))) for path in paths or ()]


def moment(text: str | None, *, through_day: bool = False) -> str | None:
    from qgate.evidence import moments

    return moments.moment(text, through_day=through_day)


def _read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_MAX_TEXT_BYTES + 1)
    if len(data) > _MAX_TEXT_BYTES:
        raise InputError("too_large", f"{path} is too large to be a key or a checkpoint.")
    return decode(data)


def _as_written(checkpoint: str) -> str:
    """Undo what mail and shells do to spacing, and to the dash that starts a signature line."""
    lines = "".join(f"{line.strip()}\n" for line in checkpoint.strip().split("\n"))
    return re.sub(r"(?m)^\S+ (?=\S+ \S+$)", "— ", lines)
