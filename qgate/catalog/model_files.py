"""Released models: a folder each, with the network, its manifest and its card."""

import hashlib
import os
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError

from device_io.config import as_name_or_path
from device_io.errors import InputError
from qgate.catalog import by_name

if TYPE_CHECKING:
    from qgate.gate.model import Model

MANIFEST, NETWORK = "manifest.json", "segmenter.onnx"


def load_model(folder: str | os.PathLike[str] | None = None) -> "Model":
    """Load a released model, or one of your own.

    Args:
        folder: `NAME@VERSION` of a released model, its `NAME` alone for the newest version, or
            the path of a model's folder. The default is the newest `segmenter`.

    Raises:
        InputError: There is no such model, or its network is not the one its manifest names.

    Example:
        >>> qgate.load_model("segmenter@1.0.0").manifest.version
        '1.0.0'
    """
    return _load(model_folder(folder))


def model_folder(name_or_path: str | os.PathLike[str] | None = None) -> Path:
    known = _released()
    wanted = "segmenter" if name_or_path is None else as_name_or_path("model", name_or_path)
    if isinstance(wanted, str) and wanted in known:
        return known[wanted]
    if isinstance(wanted, str) and not os.path.isdir(wanted):  # noqa: PTH112 - it never raises
        raise InputError(
            "unknown_model",
            f"No model is called {wanted!r}. "
            f"Use one of {', '.join(known)}, or the path of a model's folder.",
        )
    return Path(wanted).absolute()


def find_model(manifest_sha256: str) -> "Model":
    """Load the released model that a record names."""
    for folder in _released().values():
        if hashlib.sha256((folder / MANIFEST).read_bytes()).hexdigest() == manifest_sha256:
            return _load(folder)
    raise InputError(
        "unknown_model",
        f"No installed model has the manifest digest {manifest_sha256}. "
        "Install the version of qgate that the record names.",
    )


def released_folder() -> Path:
    """Inside the package once installed, and beside the training code in a checkout."""
    packaged = Path(__file__).with_name("released")
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "models" / "released"


@cache
def _released() -> dict[str, Path]:
    return by_name(path.parent for path in released_folder().glob(f"*/{MANIFEST}"))


@cache
def _load(folder: Path) -> "Model":
    # SciPy is slow to load, and a command names its model before it knows that it has work.
    from qgate.gate.model import Manifest, Model

    try:
        text, network = (folder / MANIFEST).read_bytes(), (folder / NETWORK).read_bytes()
        manifest = Manifest.model_validate_json(text)
    except (OSError, ValidationError) as error:
        raise InputError(
            "bad_model", f"{folder} does not hold a whole model. Install qgate again. ({error})"
        ) from error
    return Model(manifest, hashlib.sha256(text).hexdigest(), network)
