"""Which text of each requirement its tests were last read against."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from device_io.config import read_toml
from device_io.frozen import Frozen
from traceability.documents import Node

CONFIRMED = Path("traceability/confirmed.toml")


class _Confirmed(Frozen):
    digests: dict[str, str]


def digest(requirement: Node) -> str:
    """Of the words alone: wrapping the lines anew changes nothing that a test could prove."""
    return hashlib.sha256(f"{requirement.title}\n{requirement.statement}".encode()).hexdigest()[:16]


def read_confirmations(root: Path) -> dict[str, str]:
    path = root / CONFIRMED
    return read_toml(path, _Confirmed).digests if path.exists() else {}


def confirm(root: Path, requirements: Iterable[Node]) -> None:
    digests = read_confirmations(root) | {node.uid: digest(node) for node in requirements}
    lines = [
        "# Written by `python -m traceability confirm UID`.",
        "[digests]",
        *(f'{uid} = "{digests[uid]}"' for uid in sorted(digests)),
    ]
    (root / CONFIRMED).write_bytes("".join(f"{line}\n" for line in lines).encode())
