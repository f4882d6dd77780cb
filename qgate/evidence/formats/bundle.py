"""The members of an exported bundle, which is a ZIP file."""

from typing import Literal

from device_io.frozen import Frozen
from qgate.evidence.formats.entry import Hex32, Index

CONTENTS = "bundle.json"
CHECKPOINT = "checkpoint.txt"
ENTRIES = "entries.jsonl"

_SUFFIXES = {"samples": "f64", "audio": "wav", "covariates": "json"}


class Contents(Frozen):
    format: Literal[1]
    attachments: list[str]
    """Repeats the signed list in the last entry, so that one pass can check the rest."""
    consistency: dict[int, list[Hex32]]
    """Proofs that the bundle's checkpoint extends earlier ones, by their size."""


class Line(Frozen):
    """One line of `entries.jsonl`."""

    index: Index
    envelope: str
    proof: list[Hex32]


def member_name(attachment: str, sha256: str) -> str:
    return f"{attachment}/{sha256}.{_SUFFIXES[attachment]}"
