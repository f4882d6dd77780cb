"""A model: the network, and the manifest that fixes everything tuned together with it."""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.special import expit, logit

from device_io.errors import InputError
from device_io.frozen import Frozen, omitted_if_none
from qgate.gate.segmentation.features import FeatureSpec, WideSpec

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

Part = Literal[
    "presence",
    "agreement",
    "beat_similarity",
    "systole_jitter_s",
    "clockwork",
    "weaker_sound_db",
    "snr_db",
]
BackgroundPart = Literal["other_sound_db", "margin_db", "low_margin_db", "unsteadiness_db"]


class Duration(Frozen):
    """How long a state lasts: log-normal, cut off at both ends."""

    median_s: float = Field(gt=0)
    log_spread: float = Field(gt=0)
    shortest_s: float = Field(gt=0)
    longest_s: float = Field(gt=0)


class Decoding(Frozen):
    """From the sensors' probabilities to one segmentation."""

    durations: tuple[Duration, Duration, Duration, Duration]
    """Of S1, systole, S2 and diastole."""
    duration_weight: float = Field(gt=0)
    """How much the durations count against the frames, which overstate their own evidence."""
    pooling_sharpness: float = Field(gt=0)
    """How strongly the surest sensors outvote the rest."""
    pooling_span_s: float = Field(gt=0)
    murmur_probability: float = Field(gt=0, lt=1)


class LogisticTerm(Frozen):
    """One part's share of a log-odds. Beyond `low` and `high` the part counts no further."""

    weight: float
    low: float
    high: float
    as_log_odds: bool = False
    """Use the part's log odds. It suits a probability, where 0.999 says much more than 0.95."""

    def values(self, part: NDArray[np.float64]) -> NDArray[np.float64]:
        clipped = part.clip(self.low, self.high)
        return np.asarray(logit(clipped) if self.as_log_odds else clipped)


class Logistic(Frozen):
    intercept: float
    terms: dict[Part, LogisticTerm]

    def probability(self, parts: Mapping[Part, NDArray[np.float64]]) -> NDArray[np.float64]:
        shares = (t.weight * t.values(parts[name]) for name, t in self.terms.items())
        return np.asarray(expit(self.intercept + sum(shares)))


class Clearance(Frozen):
    """Joins the network's estimate of other sound with the measured background, in dB."""

    intercept_db: float
    terms: dict[BackgroundPart, LogisticTerm]

    def in_db(self, parts: Mapping[BackgroundPart, NDArray[np.float64]]) -> NDArray[np.float64]:
        shares = (t.weight * t.values(parts[name]) for name, t in self.terms.items())
        return np.asarray(self.intercept_db + sum(shares))


class LoneSound(Frozen):
    """Stricter rules for a beat with only one clear sound, as an ECG or a metronome also has."""

    weaker_sound_db: float
    """Under this, only one of S1 and S2 is heard."""
    min_presence: float = Field(gt=0, lt=1)
    beat_similarity: float
    snr_db: float
    """A fail whose similarity and SNR reach these two has the reason `one_sound`."""
    gap_db: float | None = omitted_if_none(gt=0)
    """So has one whose weaker sound is heard, but lies this far under the other."""


class Thresholds(Frozen):
    validity: Logistic
    """The probability that the segmentation, as one sensor hears it, is a heart's."""
    usability: Logistic
    """Given that it is, the probability that a listener would call it usable."""
    min_validity: float = Field(gt=0, lt=1)
    floors: dict[Part, float]
    ceilings: dict[Part, float]
    """The bounds that a part must keep to by itself, however strong the others are."""
    lone_sound: LoneSound | None = None
    backing_weight: float | None = omitted_if_none(gt=0)
    """A sensor's odds of being valid are multiplied by its `backing` to this power."""
    clearance: Clearance | None = omitted_if_none()
    """Only a model with `wide_features` has it."""


class Provenance(Frozen):
    start: str | None = None
    """The released model whose weights training began with."""
    seed: int
    steps: int
    recordings: dict[str, int]
    """How many recordings of each source the network was trained on."""
    data_sha256: str
    """Of those recordings' names, samples and labels."""


class Manifest(Frozen):
    format: Literal[1]
    name: str
    version: str
    sha256: str
    """Of the ONNX file."""
    features: FeatureSpec
    wide_features: WideSpec | None = omitted_if_none()
    """The second input of a model that also estimates the level of other sound."""
    decoding: Decoding
    thresholds: Thresholds
    training: Provenance


class Model:
    """A network that is known to be the one its manifest names."""

    def __init__(self, manifest: Manifest, manifest_sha256: str, network: bytes) -> None:
        digest = hashlib.sha256(network).hexdigest()
        if digest != manifest.sha256:
            raise InputError(
                "model_mismatch",
                f"Model {manifest.name} {manifest.version} is damaged or was replaced: expected "
                f"SHA-256 {manifest.sha256}, found {digest}. Install qgate again.",
            )
        self.manifest = manifest
        self.manifest_sha256 = manifest_sha256
        self._network = network

    def run(self, inputs: Mapping[str, NDArray[np.float32]]) -> list[NDArray[np.float32]]:
        """Give the network `features`, and `wide_features` if the manifest has them.

        Its first output is (sensors, frames, 6): the probabilities of four states, of murmur and of
        no heart. Its second, if it has one, is (sensors, frames): the level of other sound in dB.
        """
        return list(self._session.run(None, dict(inputs)))

    @cached_property
    def _session(self) -> "InferenceSession":
        """Load the network on first use, since the daemon's own process needs only the manifest."""
        from onnxruntime import InferenceSession, SessionOptions

        options = SessionOptions()
        # One thread keeps the order of additions, and so the result, the same on every run.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        return InferenceSession(self._network, options, ["CPUExecutionProvider"])
