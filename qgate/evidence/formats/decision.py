"""What a decision's record says: writing it, and reading it back into the gate's types."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from device_io.errors import InputError
from device_io.recording import Channel, Origin, Recording
from qgate.build import build_digest
from qgate.evidence.formats.entry import Entry, Signed
from qgate.gate.assessment import Assessment
from qgate.gate.policy import Policy

if TYPE_CHECKING:
    from qgate.gate.model import Model


_Part = TypeVar("_Part", bound=BaseModel)


class SignedRecording(Signed):
    """All of a recording but its samples, which are an attachment."""

    rate_hz: float
    frames: int
    precision: str
    channels: tuple[Channel, ...]
    origin: Origin

    @property
    def duration_s(self) -> float:
        return self.frames / self.rate_hz


class SignedModel(Signed):
    name: str
    version: str
    sha256: str
    """Of the network."""
    manifest_sha256: str


class BenchReference(Signed):
    """The latest bench entry of the device that made a recording."""

    record_id: str
    index: int
    time: str
    verdict: str


@dataclass(frozen=True)
class SignedDecision:
    """A decision's entry, with each part read into its type on first use.

    Fields that a later release added are ignored, except in the policy, which must be applied
    whole or not at all. A part that this release cannot read raises `InputError`. The site, the
    examination and the verdict are in `entry.summary`, which reads those of any release.
    """

    entry: Entry

    @cached_property
    def assessment(self) -> Assessment:
        return self._read("assessment", Assessment)

    @property
    def assessment_json(self) -> dict[str, Any]:
        """The assessment exactly as it was signed, in whatever shape its release gave it."""
        return dict(self.entry.predicate["assessment"])

    @cached_property
    def policy(self) -> Policy:
        return self._read("policy", Policy, extra="forbid")

    @cached_property
    def recording(self) -> SignedRecording:
        return self._read("recording", SignedRecording)

    @cached_property
    def model(self) -> SignedModel:
        return self._read("model", SignedModel)

    @cached_property
    def bench(self) -> BenchReference | None:
        return self._read("bench", BenchReference) if self.entry.predicate.get("bench") else None

    @property
    def software(self) -> Mapping[str, str]:
        """The versions of qgate, Python and the numeric libraries that decided.

        `build` is the digest of qgate's own files. Release 1.0.0 did not record it.
        """
        return dict(self.entry.predicate.get("software", {}))

    def with_samples(self, samples: bytes) -> Recording:
        """The recording as the gate was given it, from the `samples` attachment."""
        signed = self._read("recording", SignedRecording, extra="forbid")
        frames = np.frombuffer(samples, dtype="<f8").reshape(-1, len(signed.channels))
        return Recording(
            frames.astype(signed.precision), signed.rate_hz, signed.channels, signed.origin
        )

    def _read(
        self, name: str, shape: type[_Part], extra: Literal["ignore", "forbid"] = "ignore"
    ) -> _Part:
        try:
            return shape.model_validate(self.entry.predicate.get(name), extra=extra)
        except ValidationError as error:
            raise InputError(
                "other_release",
                f"This qgate cannot read the {name} of record {self.entry.id}. "
                f"Use qgate {self.software.get('qgate')} or later.",
            ) from error


def decision_body(
    recording: Recording, assessment: Assessment, policy: Policy, model: "Model", site: str | None
) -> dict[str, object]:
    """The fields of a decision's record. With the samples, they are enough to replay it."""
    return {
        "assessment": assessment.model_dump(mode="json"),
        "recording": SignedRecording(
            rate_hz=recording.rate_hz,
            frames=len(recording.samples),
            precision=recording.samples.dtype.name,
            channels=recording.channels,
            origin=recording.origin,
        ).model_dump(mode="json"),
        "policy": policy.model_dump(mode="json"),
        "model": SignedModel(
            name=model.manifest.name,
            version=model.manifest.version,
            sha256=model.manifest.sha256,
            manifest_sha256=model.manifest_sha256,
        ).model_dump(),
        "software": software_versions(),
        "site": site,
    }


@cache
def software_versions() -> dict[str, str]:
    return {
        **{name: _version(name) for name in ("qgate", "numpy", "scipy", "soxr", "onnxruntime")},
        "build": build_digest(),
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }


def _version(name: str) -> str:
    """A package's version, without importing it if possible: the daemon never runs the gate."""
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:  # It came under another name, such as onnxruntime-gpu.
        return str(import_module(name).__version__)
