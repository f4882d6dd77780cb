"""What a channel's name says about it."""

import re
import unicodedata
from typing import Literal

from device_io.recording import Role

Kind = Role | Literal["time", "rate", "other"]

# Tried in order against the words of a name, so that "PCG time" is a time and "noise mic" is noise.
_PATTERNS: dict[Kind, str] = {
    "rate": r"^(fs|sr|srate|sfreq|rate|sampl(e|ing) ?(rate|freq|frequency))( hz)?$",
    "time": r"\b(times?|timestamps?|elapsed|zeit|temps|tiempo|tempo)\b"
    r"|^(t( \w{1,2})?|s|ms|us|secs?|(milli|micro)?seconds|millis|micros|x value)$",
    "ecg": r"\b(ecgs?|ekg|electrocardio\w+|mlii|av[rlf])\b|^(lead )?(i|ii|iii)$|^lead v \d$",
    "ppg": r"\b(ppgs?|pleth\w*|photopleth\w+|pulse|ir|infrared)\b|^(red|green)( led)?$",
    "ambient": r"\b(ambient|aux|noise|background|room)\b",
    "other": r"\b(index|counter|seq|sequence|packet|labels?|states?|annotations?|markers?|events?"
    r"|status|battery|sp ?o 2|resp|respiration|temp|temperature|eeg|emg|eog|hr|bpm|heart rate)\b",
    "pcg": r"\b(pcgs?|phono\w*|heart|steth\w*)\b",
}
_SECONDS_PER_UNIT = {
    r"\b(ns|nanos(econds?)?)\b": 1e-9,
    r"\b(us|μs|usec|micros(ec(onds?)?)?)\b": 1e-6,
    r"\b(ms|msec|millis(ec(onds?)?)?)\b": 1e-3,
    r"\b(s|secs?|seconds?)\b": 1.0,
}


def kind_of(name: str) -> Kind | None:
    words = _words(name)
    return next((kind for kind, pattern in _PATTERNS.items() if re.search(pattern, words)), None)


def time_unit_s(name: str) -> float | None:
    words = _words(name)
    return next((s for pattern, s in _SECONDS_PER_UNIT.items() if re.search(pattern, words)), None)


def _words(name: str) -> str:
    """Turn "rawECG_2 (mV)" into "raw ecg 2 mv"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.lower()))
