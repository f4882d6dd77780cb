"""Which of a file's signals make up the recording, and what each is called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from device_io.errors import InputError
from device_io.files.contents import Track
from device_io.limits import MIN_RATE_HZ
from device_io.text import printable

_NAME_LENGTH = 64


def choose(signals: Sequence[Track], selection: str | None) -> list[Track]:
    """Name every signal and keep those asked for, or else those that can be of use."""
    named = _with_distinct_names(signals)
    chosen = _useful(named) if selection is None else _selected(named, selection)
    chosen = [t if t.kind not in (None, "other") else replace(t, kind="pcg") for t in chosen]
    if all(track.kind != "pcg" for track in chosen):
        raise InputError(
            "no_heart_channel",
            f"expected a heart-sound channel; found only {_listing(chosen or named) or 'times'}",
        )
    return chosen


def _with_distinct_names(signals: Sequence[Track]) -> list[Track]:
    names = [printable(t.name or str(n))[:_NAME_LENGTH] for n, t in enumerate(signals, start=1)]
    uses = Counter(names)
    return [
        replace(track, name=name if uses[name] == 1 else f"{name} #{n}")
        for n, (track, name) in enumerate(zip(signals, names, strict=True), start=1)
    ]


def _useful(signals: Sequence[Track]) -> list[Track]:
    kept = [track for track in signals if track.kind != "other"]
    if any(track.kind == "pcg" for track in kept):
        # A file that names its heart sounds has named all of them.
        return [track for track in kept if track.kind]
    possible = [track for track in kept if not track.kind and _could_be_sound(track)]
    return [track for track in kept if track.kind or track in possible] if possible else kept


def _could_be_sound(track: Track) -> bool:
    return len(track.values) > 0 and (track.rate is None or track.rate.hz >= MIN_RATE_HZ)


def _selected(signals: Sequence[Track], selection: str) -> list[Track]:
    """Apply a list such as "1,2,4-7,PCG". Numbers count from 1, and times are not counted."""
    chosen: list[Track] = []
    for item in map(str.strip, selection.split(",")):
        if span := re.fullmatch(r"(\d{1,6})(?:\s*[-–]\s*(\d{1,6}))?", item):
            first, last = int(span[1]), int(span[2] or span[1])
            found = signals[first - 1 : last] if first >= 1 and last <= len(signals) else []
        else:
            found = [track for track in signals if str(track.name).lower() == item.lower()]
        if not found:
            raise InputError(
                "bad_channels",
                f"--channels asks for {item!r}; expected numbers from 1 to {len(signals)}, rising "
                f"ranges such as 4-7, or names among {_listing(signals)}",
            )
        chosen.extend(track for track in found if track not in chosen)
    return chosen


def _listing(tracks: Sequence[Track], shown: int = 8) -> str:
    names = ", ".join(repr(track.name) for track in tracks[:shown])
    return names + (", …" if len(tracks) > shown else "")
