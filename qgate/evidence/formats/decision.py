"""What a decision's record says."""

import platform
from functools import cache
from importlib import import_module, metadata
from typing import TYPE_CHECKING

from device_io.frozen import Frozen
from device_io.recording import Recording
from qgate.evidence.formats.entry import Hex32
from qgate.gate.assessment import Assessment
from qgate.gate.policy import Policy

if TYPE_CHECKING:
    from qgate.gate.model import Model


class IdempotencyRecord(Frozen):
    key_sha256: Hex32
    """Of the caller's name and idempotency key. No two entries of a log share it."""
    content_sha256: Hex32
    """Of what was asked, to tell a retry from another request under the same key."""


def decision_body(
    recording: Recording, assessment: Assessment, policy: Policy, model: "Model", site: str | None
) -> dict[str, object]:
    """With the samples, this is everything that is needed to make the decision again."""
    return {
        "assessment": assessment.model_dump(mode="json"),
        "recording": {
            "rate_hz": float(recording.rate_hz),
            "frames": len(recording.samples),
            "precision": recording.samples.dtype.name,
            "channels": [channel.model_dump(mode="json") for channel in recording.channels],
            "origin": recording.origin.model_dump(mode="json"),
        },
        "policy": policy.model_dump(mode="json"),
        "model": {
            "name": model.manifest.name,
            "version": model.manifest.version,
            "sha256": model.manifest.sha256,
            "manifest_sha256": model.manifest_sha256,
        },
        "software": software_versions(),
        "site": site,
    }


@cache
def software_versions() -> dict[str, str]:
    return {
        **{name: _version(name) for name in ("qgate", "numpy", "scipy", "soxr", "onnxruntime")},
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }


def _version(name: str) -> str:
    """Without loading it where we can: the daemon leaves the numeric work to its workers."""
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:  # It came under another name, such as onnxruntime-gpu.
        return str(import_module(name).__version__)
