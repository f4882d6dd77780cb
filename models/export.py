"""From PyTorch to ONNX, with vectors by which a test can hold one against the other."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch

from device_io.simulator import Heart, Scene, simulate
from models.network import Segmenter
from qgate.gate.segmentation.features import FeatureSpec, frame_features

VECTORS = "vectors.npz"


def to_onnx(network: Segmenter, spec: FeatureSpec) -> bytes:
    file = io.BytesIO()
    axes = {0: "sensors", 1: "frames"}
    with warnings.catch_warnings(action="ignore"):
        # The tracing exporter keeps each LSTM layer as one operator, with free axes.
        torch.onnx.export(
            network,
            (torch.zeros(1, 101, spec.width),),
            file,
            dynamo=False,
            opset_version=17,
            input_names=["features"],
            output_names=["probabilities"],
            dynamic_axes={"features": axes, "probabilities": axes},
        )
    model = onnx.load_from_string(file.getvalue())
    onnx.helper.strip_doc_string(model)  # They hold the paths of the machine that trained it.
    return bytes(model.SerializeToString())


def save_vectors(network: Segmenter, spec: FeatureSpec, folder: Path) -> None:
    """Simulated audio, with the features and PyTorch's probabilities for it."""
    scenes = (
        Scene(rate_hz=spec.rate_hz, duration_s=4.02, heart=Heart(murmur="systolic")),
        Scene(rate_hz=spec.rate_hz, duration_s=4.02, heart=None, noises={"rubbing": 0.2}),
    )
    audio = np.array([simulate(scene).recording.samples[:, 0] for scene in scenes], np.float32)
    features = frame_features(audio, spec)
    with torch.no_grad():
        probabilities = network(torch.from_numpy(features)).numpy()
    np.savez(folder / VECTORS, audio=audio, features=features, probabilities=probabilities)
