"""The values that this installation has after each step, in the form that the vectors give."""

from collections.abc import Callable
from typing import Any

import numpy as np
import soxr
from numpy.typing import NDArray

from device_io.recording import Recording
from qgate.gate.assessment import Assessment
from qgate.gate.candidates import Candidate
from qgate.gate.model import Model
from qgate.gate.pipeline import Measurements, measure
from qgate.gate.policy import Policy
from qgate.gate.segmentation.features import frame_features, wide_features
from qgate.gate.segmentation.inference import infer
from qgate.gate.segmentation.sections import STATES, Segmentation, lay_windows
from qgate.gate.signal.arrays import runs
from qgate.gate.signal.conditioning import ENVELOPE_STEP, RATE_HZ, Conditioned
from qgate.gate.signal.faults import hum_shares
from qgate.gate.signal.noise_kind import noise_kind
from qgate.gate.signal.snr import SnrMeter
from qgate.library import assess_recording

Values = dict[str, Any]

_SAMPLES = slice(RATE_HZ // 4, -RATE_HZ // 4, RATE_HZ // 4)
_POINTS = slice(*(n // ENVELOPE_STEP for n in (_SAMPLES.start, _SAMPLES.stop, _SAMPLES.step)))
_FRAMES = slice(50, 200, 100)
"""Long arrays are given only at these places, which keep clear of a filter's ends."""


def values_by_step(recording: Recording, policy: Policy, model: Model) -> Values:
    """Run the gate, and give each step's values. A step that the take never reaches is left out."""
    measured = measure(recording, policy, model)
    assessment = assess_recording(recording, policy, model)
    signal, segmentation = measured.signal, measured.segmentation
    steps: Values = {"condition": _condition(signal, policy)}
    if segmentation:
        steps |= {
            "features": _by_sensor(signal, lambda one: _features(one, model)),
            "infer": _by_sensor(signal, lambda one: _network_outputs(one, model)),
            "segment": _segment(segmentation),
            "windows": [
                {"window_s": window.seconds, "cycles": window.cycles}
                for window in lay_windows(segmentation, policy.window)
            ],
            **_of_candidates(measured, segmentation, policy),
        }
    if signal.live and policy.background:
        steps["noise"] = {"noise_kind": noise_kind(signal, policy.background.unsteady_db)}
    if assessment.witnesses or assessment.timing:
        steps["references"] = assessment.model_dump(mode="json", include={"witnesses", "timing"})
    return steps | {"decide": _decision(assessment)}


def _condition(signal: Conditioned, policy: Policy) -> Values:
    tracks = _by_sensor(signal, _tracks)
    return {
        channel.name: {
            "faults": damage.within(0, signal.duration_s, policy.faults),
            "dropouts_s": damage.dropouts_s.tolist(),
            **tracks.get(channel.name, {}),
        }
        for channel, damage in zip(signal.channels, signal.damage, strict=True)
    }


def _tracks(one: Conditioned) -> Values:
    low_db, high_db = _in_db(one.band_powers[:, 0, _POINTS])
    return {
        "step": one.damage[one.live[0]].step,
        "hum_share": hum_shares(one.audio, RATE_HZ).item(),
        "audio": one.audio[0, _SAMPLES].tolist(),
        "in_band": one.in_band[0, _SAMPLES].tolist(),
        "envelope": one.envelopes[0, _POINTS].tolist(),
        "low_power_db": low_db,
        "high_power_db": high_db,
    }


def _features(one: Conditioned, model: Model) -> Values:
    spec, wide = model.manifest.features, model.manifest.wide_features
    slower = soxr.resample(one.audio.T, RATE_HZ, spec.rate_hz).T
    frames = slower.shape[1] // spec.hop
    inputs = {"features": frame_features(slower[:, : frames * spec.hop], spec)}
    if wide:
        inputs["wide_features"] = wide_features(one.audio[:, : frames * wide.hop], wide)
    return {name: values[0, _FRAMES].tolist() for name, values in inputs.items()}


def _network_outputs(one: Conditioned, model: Model) -> Values:
    found = infer(one.audio, model)
    outputs = {name: getattr(found, name) for name in ("murmur", "presence", "other_sound_db")}
    states = dict(zip(STATES, np.moveaxis(found.states, -1, 0), strict=True))
    return {name: values[0].tolist() for name, values in (states | outputs).items()}


def _segment(segmentation: Segmentation) -> Values:
    return {
        "first_state": STATES[segmentation.states[0]],
        "edges_s": (segmentation.edges / RATE_HZ).tolist(),
        "murmurs_s": (runs(segmentation.murmur) / RATE_HZ).tolist(),
    }


def _of_candidates(measured: Measurements, segmentation: Segmentation, policy: Policy) -> Values:
    """The steps that have values for each sensor in each window, by sensor and then by window."""
    signal = measured.signal
    steps: Values = {}
    for candidate in measured.candidates:
        meter = SnrMeter(signal.only(signal.live.index(candidate.sensor)), segmentation, policy.snr)
        sensor = signal.channels[candidate.sensor].name
        window = "{:g}-{:g}".format(*candidate.window.seconds)
        for step, values in _of_candidate(candidate, meter).items():
            steps.setdefault(step, {}).setdefault(sensor, {})[window] = values
    return steps


def _of_candidate(candidate: Candidate, meter: SnrMeter) -> Values:
    figures, window = candidate.figures, candidate.window
    validity = figures.validity.model_dump() if figures.validity else {}
    snr = {
        "snr_db": figures.snr_db,
        "heart_band_snr_db": validity.pop("snr_db"),
        "weaker_sound_db": validity.pop("weaker_sound_db"),
    }
    spectra = {}
    for number, state in enumerate(STATES):
        kept, length = meter.sections[number].cut(window.sections[number], 0).shape
        psd_db = _in_db(meter.psd(number, [window])[0, 0])
        spectra[state] = {"kept": kept, "length": length, "psd_db": psd_db}
    return {
        "validate": {"faults": figures.faults, "cycles": figures.cycles, **validity},
        "spectra": spectra,
        "snr": snr,
        "background": figures.background and figures.background.model_dump(exclude={"pass_db"}),
    }


def _decision(assessment: Assessment) -> Values:
    """The assessment, less its wording and what earlier steps have given."""
    left_out: Values = dict.fromkeys(("segments", "witnesses", "timing", "noise_kind"), True)
    left_out["guidance"] = {"message", "direction"}
    left_out["sensors"] = {"__all__": {"validity", "background"}}
    return assessment.model_dump(mode="json", exclude=left_out)


def _by_sensor(signal: Conditioned, values_of: Callable[[Conditioned], Values]) -> Values:
    names = (signal.channels[place].name for place in signal.live)
    return {name: values_of(signal.only(row)) for row, name in enumerate(names)}


def _in_db(power: NDArray[np.floating]) -> list[Any]:
    """Held to -100 dB or more, since under that there is only the processor's rounding."""
    return list((10 * np.log10(np.maximum(power, 1e-10))).tolist())
