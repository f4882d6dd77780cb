"""The fixed takes' results as they were when a figure was measured, and what has moved since.

A file of figures names each group's results by their SHA-256. They are written only beside new
figures, so nothing but measuring again makes stale figures current.
"""

import gzip
import json
from collections.abc import Iterable, Iterator
from functools import cache
from hashlib import sha256
from pathlib import Path

from qgate.evidence.verification.replay import compare
from validation.behaviour import takes

FOLDER = Path(__file__).with_name("kept_results")


def digests(groups: Iterable[str]) -> dict[str, str]:
    """What a file of figures holds under `behaviour`."""
    return {group: sha256(_today(group)).hexdigest() for group in groups}


def keep_beside(published: Path, folder: Path = FOLDER) -> None:
    """Write the results that a new file of figures names, and delete those that no file names."""
    folder.mkdir(exist_ok=True)
    for group, digest in _named_in(published).items():
        _path(folder, group, digest).write_bytes(gzip.compress(_today(group), mtime=0))
    named = (each for path in published.parent.glob("*.json") for each in _named_in(path).items())
    for unused in set(folder.iterdir()) - {_path(folder, *each) for each in named}:
        unused.unlink()


def read(group: str, digest: str, folder: Path = FOLDER) -> dict[str, object] | None:
    """A group's kept results by take, or None if they are gone or were edited."""
    path = _path(folder, group, digest)
    content = gzip.decompress(path.read_bytes()) if path.exists() else b""
    return json.loads(content) if sha256(content).hexdigest() == digest else None


def faults(group: str, digest: str, folder: Path = FOLDER) -> Iterator[str]:
    """Why figures that rest on these kept results are stale, if they are."""
    if group not in takes.GROUPS or (kept := read(group, digest, folder)) is None:
        yield f"names results of the {group} takes that were not kept"
        return
    today, moved = json.loads(_today(group)), {}
    for name, before in kept.items():
        if beyond := [each for each in compare(before, today.get(name)) if not each.tolerated]:
            moved[name] = beyond[0]
    if moved:
        name, first = next(iter(moved.items()))
        yield (
            f"was measured before {len(moved)} of the {len(kept)} {group} takes moved: for "
            f"{name!r}, {first.field or 'the result'} was {first.recorded!r:.40} and is "
            f"{first.replayed!r:.40}"
        )


@cache
def _today(group: str) -> bytes:
    return json.dumps(takes.results(group), separators=(",", ":")).encode()


def _named_in(published: Path) -> dict[str, str]:
    return dict(json.loads(published.read_bytes()).get("behaviour", {}))


def _path(folder: Path, group: str, digest: str) -> Path:
    return folder / f"{group}-{digest[:16]}.json.gz"
