"""Released models: a folder each, with the network, its manifest and its card."""

import hashlib
from functools import cache
from pathlib import Path

from pydantic import ValidationError

from device_io.errors import InputError
from qgate.gate.model import Manifest, Model

CURRENT = "segmenter-1.0.0"
MANIFEST, NETWORK = "manifest.json", "segmenter.onnx"


@cache
def load_model(folder: Path | None = None) -> Model:
    """Load the model in a folder, or the current release. One that was altered is refused."""
    folder = folder or released_folder() / CURRENT
    try:
        text, network = (folder / MANIFEST).read_bytes(), (folder / NETWORK).read_bytes()
        manifest = Manifest.model_validate_json(text)
    except (OSError, ValidationError) as error:
        raise InputError(
            "bad_model", f"{folder} does not hold a whole model. Install qgate again. ({error})"
        ) from error
    return Model(manifest, hashlib.sha256(text).hexdigest(), network)


def find_model(manifest_sha256: str) -> Model:
    """Load the released model that a record names."""
    for path in sorted(released_folder().glob(f"*/{MANIFEST}")):
        if hashlib.sha256(path.read_bytes()).hexdigest() == manifest_sha256:
            return load_model(path.parent)
    raise InputError(
        "unknown_model",
        f"No installed model has the manifest digest {manifest_sha256}. "
        "Install the version of qgate that the record names.",
    )


def released_folder() -> Path:
    """Inside the package once installed, and beside the training code in a checkout."""
    packaged = Path(__file__).with_name("released")
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "models" / "released"
