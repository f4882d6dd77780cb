"""Codes and figures, as a reader sees them."""

from collections.abc import Callable

ABSENT = "–"

_WORDS = {
    "no_signal": "no signal",
    "non_finite": "damaged samples",
    "flat": "flat",
    "unsegmentable": "no clear heartbeat",
    "too_few_cycles": "too few heartbeats",
    "low_snr": "too faint",
    "not_heart_sound": "not heart sound",
    "s1": "S1",
    "s2": "S2",
    "ecg": "ECG",
    "ppg": "pulse",
}


def words(code: str) -> str:
    return _WORDS.get(code, code.replace("_", " "))


def sentence(text: str) -> str:
    """With a capital, and the rest as it is."""
    return text[:1].upper() + text[1:]


def number(value: float | None, digits: int = 1, unit: str = "") -> str:
    if value is None:
        return ABSENT
    return f"{value:z,.{digits}f} {unit}".replace("-", "−").strip()


def percent(share: float | None) -> str:
    """Never rounded to none or all, unless it is so."""
    if share is None:
        return ABSENT
    text = f"{share:.0%}"
    return {"0%": "<1%", "100%": ">99%"}.get(text, text) if 0 < share < 1 else text


def p_value(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else number(p, 3)


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def moment(timestamp: str) -> str:
    return f"{timestamp[:10]} {timestamp[11:19]} UTC"


FILTERS: dict[str, Callable[..., str]] = {
    "words": words,
    "sentence": sentence,
    "number": number,
    "percent": percent,
    "counted": count,
    "moment": moment,
}
