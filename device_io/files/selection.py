"""From what readers found to a recording: roles, rates and the choice of signals.

Every format, and a DataFrame, comes through here. Nothing in this module reads a file.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from device_io.channel import Channel
from device_io.errors import InputError
from device_io.files.contents import FileContents, SampleRate, Signal, shared_depth
from device_io.files.names import ROLES, Kind, kind_of, words
from device_io.files.timing import Timebase, is_stated_rate, rises, settle_rate
from device_io.limits import (
    MAX_CHANNELS,
    MIN_RATE_HZ,
    check_decodable,
    check_rate,
    check_shape,
    check_signal_count,
)
from device_io.origin import MAX_LEFT_OUT, FileReading, LeftOut, Origin, Role, SignalRead
from device_io.text import printable

SHORTEST_SOUND = 3 * MIN_RATE_HZ
"""Fewer values than this are too few to judge at any rate."""

_NAME_LENGTH = 64
_NAMES_SHOWN = 8
_ONE_TAKE_S = 1.0
"""Tracks saved as separate files may differ in length by this much."""
_SAME_LENGTH = 0.02
"""Named variables of one take may differ in length by this share, lost as the recorder stops."""
_FEWEST_VALUES = MIN_RATE_HZ
"""Less than a second at any rate that is accepted."""
_TIMEBASE_KINDS = ("time", "time_of_day", "rate")
_UNUSED: dict[Kind | None, str] = {
    "counter": "it counts samples or packets",
    "frequency": "it is a frequency axis",
    "other": "it is neither a sound, an ECG nor a pulse",
}
_MAY_MARK_BEATS = r"(?!.*(pcg|phono|steth|sound)).*(heart|beat).*"
_SENSOR_GROUP = r"pcg|\b(sensor|mic\w*|ch|chan\w*|dev\w*|module|steth\w*)\b"


class Selected(NamedTuple):
    """The parts of a `Recording`."""

    samples: NDArray[np.floating]
    rate_hz: float
    channels: tuple[Channel, ...]
    origin: Origin


class SignalSelection:
    """The signals of one take, numbered and named as `--channels` knows them."""

    @np.errstate(all="ignore")  # A signalling NaN, or an overflow, is for the gate to judge.
    def __init__(self, files: Sequence[FileContents]) -> None:
        self._files = files
        self._left_out = [item for file in files for item in file.left_out]
        self._entries: list[Signal] = []
        self.signals: list[Signal] = []
        for number, file in enumerate(files):
            self._add([replace(signal, file=number) for signal in file.signals], file.role)
        check_signal_count(len(self.signals) + len(self._entries))
        self.labels = _labels(self.signals)
        self.exporter = "+".join(dict.fromkeys(f.exporter for f in files if f.exporter)) or None
        self.origin = Origin(
            kind="file",
            file_sha256=tuple(digest for file in files for digest in file.sha256),
            format="+".join(dict.fromkeys(file.format for file in files)),
            lossy=any(file.lossy for file in files),
            cut_off=any(file.cut_off for file in files),
        )

    @property
    def left_out(self) -> tuple[LeftOut, ...]:
        return tuple(self._left_out)

    @np.errstate(all="ignore")
    def select(
        self, channels: str | None, given_hz: float | None, profile_hz: float | None
    ) -> Selected:
        """Pick the signals, settle their rate and put them side by side."""
        if channels is None and (doubts := [f.ambiguity for f in self._files if f.ambiguity]):
            raise InputError("ambiguous", doubts[0])
        picked, in_groups = ([], self.signals) if channels is None else self._asked_for(channels)
        asked = {*picked, *in_groups}
        self._keep(self.signals, asked.__contains__, "--channels does not ask for it")
        in_groups = self._useful([signal for signal in in_groups if signal not in picked])
        rates = self._rates([*picked, *in_groups], given_hz or profile_hz)
        chosen = [*picked, *self._one_take(in_groups, rates)]

        hearts = [signal for signal in chosen if _role(signal) == "pcg"]
        if not hearts:
            raise InputError(
                "no_heart_channel",
                "expected a heart-sound channel; found only "
                f"{self._listing(chosen or self.signals) or 'times'}; if one is the heart sound, "
                "name it PCG",
            )
        rate = _shared_rate([rates[heart] for heart in hearts], given_hz, profile_hz)
        lengths = [len(heart.values) for heart in hearts]
        if len(self._files) > 1 and max(lengths) - min(lengths) > _ONE_TAKE_S * rate.hz:
            raise InputError(
                "not_one_take",
                f"the tracks last from {min(lengths) / rate.hz:.1f} to "
                f"{max(lengths) / rate.hz:.1f} s, so they are not one take; check the files one "
                "by one",
            )
        timed = [replace(signal, rate=rates[signal]) for signal in chosen]
        named = tuple(Channel(name=self.labels[s], role=_role(s)) for s in chosen)
        samples = _side_by_side(timed, min(lengths), rate.hz)
        origin = self._origin_of(timed, named, rate, min(lengths), min(lengths) < max(lengths))
        return Selected(samples, rate.hz, named, origin)

    def _add(self, found: Sequence[Signal], role: Kind | None) -> None:
        """Give a file's signals their kinds, and set aside what only describes the others."""
        found = [_with_kind(signal) for signal in found]
        self._entries += [s for s in found if s.kind in (*_TIMEBASE_KINDS, "counter")]
        signals = [signal for signal in found if signal.kind not in _TIMEBASE_KINDS]
        notes = _notes(signals)
        shared = shared_depth({signal.group for signal in signals if signal not in notes})
        for signal in signals:
            if signal not in notes:
                kind = signal.kind or _kind_of_group(signal.group, shared) or role
                self.signals.append(replace(signal, kind=kind))
            else:
                self._leave_out(signal.name, f"it has only {len(signal.values)} value(s)")

    def _asked_for(self, channels: str) -> tuple[list[Signal], list[Signal]]:
        """The signals that a list such as "1,4-7,PCG" names, and those in the groups it names."""
        picked: list[Signal] = []
        in_groups: list[Signal] = []
        for item in map(str.strip, channels.split(",")):
            if span := re.fullmatch(r"(\d{1,6})(?:\s*[-–]\s*(\d{1,6}))?", item):
                first, last = int(span[1]), int(span[2] or span[1])
                fits = first >= 1 and last <= len(self.signals)
                named, members = self.signals[first - 1 : last] if fits else [], []
            else:
                named = [s for s in self.signals if item.lower() == self.labels[s].lower()]
                named = named or [s for s in self.signals if item.lower() in self._spellings(s)]
                members = [s for s in self.signals if item.lower() in map(str.lower, s.group)]
            if len(named) > 1 and not span:
                raise InputError(
                    "bad_channels",
                    f"{len(named)} signals are named {item!r}; pick among {self._listing(named)}",
                )
            if not (named or members):
                raise InputError(
                    "bad_channels",
                    f"--channels asks for {item!r}; expected numbers from 1 to "
                    f"{len(self.signals)}, rising ranges such as 4-7, or names among "
                    f"{self._listing(self.signals)}",
                )
            picked += named
            in_groups += [] if named else members
        return list(dict.fromkeys(picked)), list(dict.fromkeys(in_groups))

    def _spellings(self, signal: Signal) -> set[str]:
        """Its label, with or without its unit, and its name with or without its groups."""
        label = self.labels[signal]
        names = [label, label.partition(" (")[0], f"{label} ({signal.unit})"]
        if signal.name:
            names += [signal.name, "/".join(signal.path), ".".join(signal.path)]
        return {name.lower() for name in names}

    def _useful(self, signals: list[Signal]) -> list[Signal]:
        for signal in signals:
            if signal.kind in _UNUSED:
                self._leave_out(self.labels[signal], _UNUSED[signal.kind])
        signals = [signal for signal in signals if signal.kind not in _UNUSED]
        if any(signal.kind == "pcg" for signal in signals):
            reason = "another signal is named as the heart sound"
            signals = self._keep(signals, lambda signal: signal.kind is not None, reason)
        return signals

    def _rates(
        self, signals: Sequence[Signal], expected_hz: float | None
    ) -> dict[Signal, SampleRate | None]:
        rates: dict[Signal, SampleRate | None] = {}
        for number in range(len(self._files)):
            entries = [entry for entry in self._entries if entry.file == number]
            timebase = Timebase(entries, [s for s in self.signals if s.file == number], expected_hz)
            try:
                rates |= {s: timebase.rate_of(s) for s in signals if s.file == number}
            except InputError as error:
                if len(self._files) == 1:
                    raise
                raise InputError(error.code, f"file {number + 1}: {error}") from error
            for entry in entries:
                if entry not in timebase.used and entry.kind != "counter":
                    self._leave_out(entry.name, "it was not needed to time the signals")
        return rates

    def _one_take(
        self, signals: list[Signal], rates: dict[Signal, SampleRate | None]
    ) -> list[Signal]:
        """Leave out what cannot be part of the take, and refuse if there may be several takes."""

        def may_be_sound(signal: Signal) -> bool:
            rate = rates[signal]
            return len(signal.values) > 0 and (rate is None or rate.hz >= MIN_RATE_HZ)

        if any(signal.kind is None and may_be_sound(signal) for signal in signals):
            reason = f"it is empty, or sampled at under {MIN_RATE_HZ} Hz"
            signals = self._keep(signals, lambda s: bool(s.kind) or may_be_sound(s), reason)
        self._refuse_several_groups(signals)
        hearts = [signal for signal in signals if _role(signal) == "pcg" and signal.is_variable]
        if not hearts:
            return signals

        hearts = self._without_spectra(hearts)
        frames = len(hearts[0].values)
        slack = _SAME_LENGTH * frames if hearts[0].kind else 0
        if any(abs(len(heart.values) - frames) > slack for heart in hearts):
            self._refuse_variables(hearts, "differ in length, so they are not sensors of one take")

        references = [signal for signal in signals if _role(signal) != "pcg"]
        kept = {*hearts, *self._fitting(references, hearts, rates)}
        return [s for s in signals if s in kept or (not s.is_variable and _role(s) == "pcg")]

    def _fitting(
        self, references: list[Signal], hearts: list[Signal], rates: dict[Signal, SampleRate | None]
    ) -> list[Signal]:
        """The ECGs and the like that have either the sound's length or a rate of their own."""
        frames = len(hearts[0].values)

        def fits(reference: Signal) -> bool:
            has_own_rate = rates[reference] not in (None, rates[hearts[0]])
            return has_own_rate or abs(len(reference.values) - frames) <= _SAME_LENGTH * frames

        for reference in references:
            if not fits(reference) and 2 * len(reference.values) > frames:
                label, sound = self.labels[reference], [self.labels[heart] for heart in hearts]
                raise InputError(
                    "ambiguous",
                    f"{label!r} has {len(reference.values)} values and the sound has {frames}, so "
                    f"it has another rate or another length; store its rate as {reference.kind}_fs"
                    f", or pass {_option(*sound)} to leave it out, or {_option(*sound, label)} if "
                    "the rate is the same",
                )
        return self._keep(references, fits, "it is much shorter, and has no rate of its own")

    def _without_spectra(self, hearts: list[Signal]) -> list[Signal]:
        """Leave out variables that the file shows to be derived from another."""
        if not all(_is_mirrored(heart.values) for heart in hearts):
            hearts = self._keep(hearts, lambda s: not _is_mirrored(s.values), "it is a spectrum")
        if len(hearts) == 1:
            return hearts
        axes = {len(s.values) for s in self.signals if s.kind == "frequency"}
        along = [heart for heart in hearts if len(heart.values) in axes]
        if len(along) == len(hearts) or any(_swings(heart.values) for heart in along):
            self._refuse_variables(hearts, "may each be the sound, or a spectrum")
        hearts = self._keep(hearts, lambda s: len(s.values) not in axes, "it is a spectrum")
        longest = max(hearts, key=lambda heart: len(heart.values)).values
        swings = _swings(longest)

        def is_derived(values: np.ndarray) -> bool:
            is_level = values.min() >= 0 and (swings or len(values) == len(longest) // 2 + 1)
            is_excerpt = len(values) < min(SHORTEST_SOUND, len(longest) / 2)
            return len(values) < len(longest) and bool(is_level or is_excerpt)

        reason = "it is shorter than the sound, and looks like a spectrum, an envelope or a beat"
        return self._keep(hearts, lambda heart: not is_derived(heart.values), reason)

    def _refuse_variables(self, hearts: Sequence[Signal], why: str) -> None:
        sizes = {(s.path or (self.labels[s],))[-1]: len(s.values) for s in hearts}
        raise InputError("ambiguous", f"the variables {why}; pick the sound with {_choices(sizes)}")

    def _refuse_several_groups(self, signals: Sequence[Signal]) -> None:
        """Refuse groups that repeat a channel, or differ in length, as separate takes do."""
        hearts = [signal for signal in signals if _role(signal) == "pcg" and signal.group]
        frames = {heart.group: len(heart.values) for heart in hearts}
        if len(self._files) > 1 or len(frames) < 2:
            return
        places = {(heart.group, heart.name) for heart in hearts if heart.name}
        repeats = len(places) > len({name for _, name in places})
        depth = shared_depth(frames)
        sizes = {group[min(depth, len(group) - 1)]: size for group, size in frames.items()}
        if len(set(frames.values())) > 1:
            are_takes = repeats or not hearts[0].is_variable
        else:
            are_takes = repeats and not all(re.search(_SENSOR_GROUP, words(g)) for g in sizes)
        if are_takes:
            raise InputError(
                "ambiguous",
                f"the file holds {len(sizes)} blocks or groups that look like separate takes; "
                f"pick one with {_choices(sizes)}; if they are sensors of one take, list the "
                "numbers that `qgate inspect` shows",
            )

    def _keep(
        self, signals: Sequence[Signal], test: Callable[[Signal], bool], reason: str
    ) -> list[Signal]:
        for signal in signals:
            if not test(signal):
                self._leave_out(self.labels[signal], reason)
        return list(filter(test, signals))

    def _leave_out(self, name: str | None, reason: str) -> None:
        self._left_out.append(LeftOut.of(name or "an unnamed column", reason))

    def _listing(self, signals: Sequence[Signal]) -> str:
        names = ", ".join(repr(self.labels[signal]) for signal in signals[:_NAMES_SHOWN])
        return names + (", …" if len(signals) > _NAMES_SHOWN else "")

    def _origin_of(
        self,
        signals: Sequence[Signal],
        channels: Sequence[Channel],
        rate: SampleRate,
        frames: int,
        was_trimmed: bool,
    ) -> Origin:
        read = (
            SignalRead(
                name=channel.name,
                role=channel.role,
                unit=printable(signal.unit or "").strip()[:_NAME_LENGTH] or None,
                rate_hz=rate.hz if _has_rate(signal, rate.hz) else cast(SampleRate, signal.rate).hz,
            )
            for signal, channel in zip(signals, channels, strict=True)
        )
        reading = FileReading(
            exporter=self.exporter,
            rate_hz=rate.hz,
            rate_source=rate.source,
            frames=frames,
            signals=tuple(read),
            left_out=self.left_out[:MAX_LEFT_OUT],
            left_out_count=len(self._left_out),
        )
        is_cut = was_trimmed or self.origin.cut_off
        return self.origin.model_copy(update={"reading": reading, "cut_off": is_cut})


def _with_kind(signal: Signal) -> Signal:
    """Tidy the name and read a kind from it, where the values bear that kind out."""
    name = " ".join((signal.name or "").split())
    if len(signal.values) == 1 and kind_of("".join(signal.group[-1:])) == "rate":
        name = f"{signal.group[-1]}.{name}"  # As in `fs.ecg`.
    signal = replace(signal, name=name or None)
    if signal.kind:
        return signal
    values, kind = signal.values, kind_of(name)
    if kind == "rate" and not is_stated_rate(signal):
        kind = kind_of(name, besides="rate")
    if kind == "time" and (role := kind_of(name, besides="time")) in ROLES and not rises(values):
        kind = role
    may_be_flag = kind in (None, "pcg") and re.fullmatch(_MAY_MARK_BEATS, name.lower())
    if may_be_flag and np.isin(values, range(5)).all() and values.any():
        kind = "other"  # Such as "heart_beat", which marks beats or phases.
    if kind is None and not (signal.rate and signal.rate.source == "header") and rises(values):
        kind = "frequency" if re.match(r"(f|freq\w*|w|omega)\b", words(name)) else "time"
    return replace(signal, kind=kind)


def _notes(signals: Sequence[Signal]) -> set[Signal]:
    """Those that are far too short to be signals beside the rest, such as a gain or a filter."""
    fewest = min(_FEWEST_VALUES, max((len(s.values) / 2 for s in signals), default=0))
    fastest_hz = max([MIN_RATE_HZ, *(signal.rate.hz for signal in signals if signal.rate)])
    short = {signal for signal in signals if fewest and len(signal.values) <= fewest}
    has_sound = any(signal.kind == "pcg" for signal in signals if signal not in short)

    def is_signal(signal: Signal) -> bool:
        """Whether it is only slow, or is a heart sound that nothing else may stand in for."""
        is_named = signal.kind in ("ecg", "ppg") or (signal.kind == "pcg" and not has_sound)
        is_slow = signal.rate is not None and signal.rate.hz < fastest_hz
        return is_slow or (is_named and len(signal.values) > MAX_CHANNELS)

    return {signal for signal in short if not is_signal(signal)}


def _kind_of_group(group: tuple[str, ...], shared: int) -> Kind | None:
    """What `PCG/ai0` or `ECG.data` is. The first `shared` groups hold every signal."""
    for depth, name in reversed([*enumerate(group)]):
        roles = {kind_of(word) for word in words(name).split()} & {*ROLES}
        # A group that holds everything is usually named for the study, as in "Noise test".
        counts = depth >= shared or re.fullmatch(r"(raw )?(ecg|ekg|ppg)( data)?", words(name))
        if counts and kind_of(name) in (*ROLES, "other") and len(roles) < 2:
            return kind_of(name)
    return None


def _is_mirrored(values: np.ndarray) -> bool:
    """Whether the second half repeats the first backwards, as in the magnitudes of an FFT."""
    start, end = (part[:_FEWEST_VALUES].astype(np.float64) for part in (values[1:], values[:0:-1]))
    return len(start) > 2 and start.min() < start.max() and np.allclose(start, end, 1e-4, 0)


def _swings(values: np.ndarray) -> bool:
    """Whether values swing about zero, as a sound may and a spectrum does not."""
    return bool(values.min() < 0 and abs(values.mean()) < values.std())


def _choices(sizes: dict[str, int]) -> str:
    listed = [*sizes.items()][:_NAMES_SHOWN]
    return " or ".join(f"{_option(name)} ({size} samples)" for name, size in listed)


def _option(*names: str) -> str:
    """The option that picks some signals, quoted so that any shell takes it."""
    value = ",".join(printable(name[:_NAME_LENGTH]) for name in names)
    return f"--channels {value}" if re.fullmatch(r"[\w,./-]+", value) else f'--channels "{value}"'


def _labels(signals: Sequence[Signal]) -> dict[Signal, str]:
    """A distinct name for each signal, which shows its group if its role came from there."""

    def name(signal: Signal) -> str | None:
        groups = [g for g in signal.group if signal.kind in ROLES and kind_of(g) == signal.kind]
        if groups and signal.name and kind_of(signal.name) != signal.kind:
            return f"{groups[-1]}/{signal.name}"
        return signal.name

    names = [printable(name(s) or str(n))[:_NAME_LENGTH] for n, s in enumerate(signals, start=1)]
    uses = Counter(names)
    return {
        signal: label if uses[label] == 1 else f"{label} #{n}"
        for n, (signal, label) in enumerate(zip(signals, names, strict=True), start=1)
    }


def _role(signal: Signal) -> Role:
    """Whatever is chosen and is not named as something else is judged as heart sound."""
    return signal.kind if signal.kind in ROLES else "pcg"


def _shared_rate(
    found: Sequence[SampleRate | None], given_hz: float | None, profile_hz: float | None
) -> SampleRate:
    rates = [settle_rate(rate, given_hz, profile_hz) for rate in found]
    rates_hz = sorted({rate.hz for rate in rates})
    check_rate(rates_hz[-1])
    if len(rates_hz) > 1:
        raise InputError(
            "contradictory_rate",
            f"the channels have different rates ({', '.join(f'{hz:g}' for hz in rates_hz)} Hz); "
            "pick those of one rate with --channels",
        )
    return rates[0]


def _side_by_side(signals: Sequence[Signal], frames: int, rate_hz: float) -> NDArray[np.floating]:
    """One column for each signal. An ECG or a pulse that ends early is missing from there on."""
    check_decodable(frames, len(signals), rate_hz)
    samples = np.empty((frames, len(signals)))
    for column, signal in enumerate(signals):
        values = _at_rate(signal, rate_hz)[:frames]
        samples[: len(values), column], samples[len(values) :, column] = values, np.nan
    return samples


def _has_rate(signal: Signal, rate_hz: float) -> bool:
    return signal.rate is None or signal.rate.admits(rate_hz)


def _at_rate(signal: Signal, rate_hz: float) -> NDArray[np.floating]:
    """Bring an ECG or a pulse to the rate of the sound beside it."""
    values = signal.values.astype(np.float64, copy=False)
    if _has_rate(signal, rate_hz):
        return values
    own_hz = cast(SampleRate, signal.rate).hz
    if not 1e-3 < own_hz < np.inf:
        raise InputError("corrupt", f"a signal's rate is given as {own_hz:g} Hz; correct the file")
    frames = round(len(values) * rate_hz / own_hz)
    check_shape(frames, 1, rate_hz)
    # Unlike a filter, interpolation keeps a missing sample from spreading.
    times = np.arange(frames) * (own_hz / rate_hz)
    return np.asarray(np.interp(times, np.arange(len(values)), values)) if frames else values[:0]
