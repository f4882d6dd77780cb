"""When a take fails for a known cause, is the operator told what would mend it?"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from device_io.simulator.waves import Wave, band_noise, log_uniform, place, unit_rms
from qgate.qualification import sounds
from qgate.qualification.challenges import Challenge, Challenged, Original, SoundOver, Trial
from qgate.qualification.sounds import RATE_HZ, Sounds
from validation import material, trials
from validation.figures import Figure, Section, on_devices, rate
from validation.setting import Setting

_PRESS = {"no_contact", "low_snr", "low_quality"}
_MOVE = {"move", "one_sound", "sounds_swapped"}
_WAIT = {"too_few_cycles"}
_OFF_TARGET = _PRESS | _MOVE | _WAIT | {"right_place"}
REMEDIES = {
    "rubbing": ({"keep_still", "unsegmentable"}, _OFF_TARGET),
    "talking": ({"background_noise", "keep_quiet", "unsegmentable"}, _OFF_TARGET),
    "hum": ({"mains_hum"}, _OFF_TARGET),
    "no contact": ({"no_contact"}, _MOVE | _WAIT),
    "the wrong place": ({"move", "right_place"}, _WAIT),
}
"""For each cause, the guidance codes of which one must be given, and those that must not be."""
_RIGHT_WAY_DEG = 60
_QUIET_DB = -30


def study(setting: Setting) -> Iterator[Section]:
    causes: dict[str, Challenge] = {
        "rubbing": _rubbing,
        "talking": _Talking({"speech": material.other_sounds(setting)["speech"]}),
        "hum": _hum,
        "no contact": _no_contact,
        "the wrong place": _wrong_place,
    }
    hearts = material.usable_hearts(setting, each_person=1)
    found = trials.by_challenge(trials.run(setting, hearts, causes))
    yield Section(
        title="The right remedy",
        method="Of the takes that fail, the share whose guidance names the remedy for the cause, "
        "and none that would do harm, such as to move a patch that is on target. These are real "
        "hearts mixed onto the six-sensor patch. Rubbing (simulated, 5 to 20 dB over the heart) "
        "needs “keep still”. Talking (real, 10 to 20 dB over) needs quiet. Hum (simulated, 15 to "
        "35 dB over) needs distance from cables. No contact, which is the sensors' own noise for "
        "5 to 15 s, needs pressure. The wrong place, 70 to 100 mm from a heart that is then faint, "
        f"needs a move to within {_RIGHT_WAY_DEG}° of it, or else to be told to check the place. "
        "A message that names two remedies is right for either cause.",
        figures=[figure for cause, some in found.items() for figure in _figures(cause, some)],
    )


def is_right(trial: Trial) -> bool:
    needed, harmful = REMEDIES[trial.challenge]
    if needed.isdisjoint(trial.codes) or not harmful.isdisjoint(trial.codes):
        return False
    if "move" not in trial.codes:
        return True
    off_deg = (trial.direction_deg or 0) - float(trial.facts["heart_deg"])
    return abs((off_deg + 180) % 360 - 180) <= _RIGHT_WAY_DEG


def _figures(cause: str, found: Sequence[Trial]) -> Iterator[Figure]:
    if failed := [trial for trial in found if not trial.passed]:
        label = f"Right for {cause}"
        yield rate(f"{label}, over all", [(t.person, is_right(t)) for t in failed]).at_least(95)
        devices = material.grouped(failed, lambda trial: trial.facts["device"])
        right = {name: [(t.person, is_right(t)) for t in some] for name, some in devices.items()}
        yield from on_devices(label, right)
        if cause == "the wrong place":
            steered = [(t.person, "move" in t.codes and is_right(t)) for t in failed]
            yield rate("Told which way to move, and rightly", steered)
        for codes, count in Counter(t.codes for t in failed if not is_right(t)).most_common(3):
            told = f"Wrong for {cause}: {', '.join(codes)}"
            yield Figure(label=told, value=count, basis=f"of {len(failed)} fails")
    yield rate(f"Passed despite {cause}", trials.passes(found))


def _on_target(original: Original, rng: Generator) -> Original:
    return material.on_patch(original, rng.normal(0, 5, 2), _QUIET_DB, rng)


def _rubbing(original: Original, rng: Generator) -> Challenged:
    """The pad slides in strokes, and each sensor hears its own patch of skin."""
    take = _on_target(original, rng)
    frames, strokes, at = len(take.samples), np.zeros(len(take.samples)), -RATE_HZ // 2
    while at < frames:
        length = round(rng.uniform(0.15, 0.9) * RATE_HZ)
        place(strokes, rng.lognormal(0, 0.5) * np.hanning(length), at)
        at += round(length * rng.uniform(0.5, 1.3))
    band_hz = 20, log_uniform(rng, 200, 800)
    rubs = [unit_rms(strokes * band_noise(frames, RATE_HZ, rng, band_hz, 1)) for _ in take.channels]
    return _with(take, np.column_stack(rubs), rng.uniform(5, 20), rng)


@dataclass(frozen=True)
class _Talking:
    speech: Sounds

    def __call__(self, original: Original, rng: Generator) -> Challenged:
        return SoundOver(self.speech, rng.uniform(10, 20))(_on_target(original, rng), rng)


def _hum(original: Original, rng: Generator) -> Challenged:
    take = _on_target(original, rng)
    turns = rng.choice([50, 60]) * rng.normal(1, 0.001) * np.arange(len(take.samples)) / RATE_HZ
    weights = np.array([1, *(rng.uniform(0, 1, 4) / [2, 1.5, 4, 3])])
    hum = weights @ np.sin(2 * np.pi * (np.outer(range(1, 6), turns) + rng.random((5, 1))))
    return _with(take, unit_rms(hum)[:, np.newaxis], rng.uniform(15, 35), rng)


def _no_contact(original: Original, rng: Generator) -> Challenged:
    noise = sounds.sensor_noise(round(rng.uniform(5, 15) * RATE_HZ), 6, rng)
    return Challenged(_on_target(original, rng).with_samples(noise))


def _wrong_place(original: Original, rng: Generator) -> Challenged:
    angle = rng.uniform(0, 2 * np.pi)
    source_mm = rng.uniform(70, 100) * np.array([np.cos(angle), np.sin(angle)])
    take = material.on_patch(original, source_mm, rng.uniform(-4, 2), rng)
    return Challenged(take.with_samples(take.samples), {"heart_deg": f"{np.degrees(angle):.0f}"})


def _with(take: Original, other: Wave, level_db: float, rng: Generator) -> Challenged:
    """A sound of unit RMS, at about a level over the nearest sensor's heart in the whole band."""
    gains = 10 ** (level_db / 20) * rng.lognormal(0, 0.3, len(take.channels))
    return Challenged(take.with_samples(take.samples + gains * other))
