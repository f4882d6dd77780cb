"""From PyTorch to ONNX, with vectors by which a test can hold one against the other."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import soxr
import torch

from device_io.simulator import Heart, Scene, simulate
from models.network import Networks, Segmenter
from qgate.gate.segmentation.features import FeatureSpec, WideSpec, frame_features, wide_features

VECTORS = "vectors.npz"


def to_onnx(networks: Networks, spec: FeatureSpec, wide: WideSpec) -> bytes:
    file = io.BytesIO()
    inputs, outputs = ["features", "wide_features"], ["probabilities", "other_sound_db"]
    with warnings.catch_warnings(action="ignore"):
        # The tracing exporter keeps each LSTM layer as one operator, with free axes.
        torch.onnx.export(
            networks,
            (torch.zeros(1, 101, spec.width), torch.zeros(1, 101, wide.width)),
            file,
            dynamo=False,
            opset_version=17,
            input_names=inputs,
            output_names=outputs,
            dynamic_axes={name: {0: "sensors", 1: "frames"} for name in (*inputs, *outputs)},
        )
    model = onnx.load_from_string(file.getvalue())
    onnx.helper.strip_doc_string(model)  # They hold the paths of the machine that trained it.
    return bytes(model.SerializeToString())


def load_weights(network: Segmenter, exported: bytes) -> None:
    """Read a segmenter back from ONNX, so that training can start from a released model."""
    graph = onnx.load_from_string(exported).graph
    stored = {t.name: torch.tensor(onnx.numpy_helper.to_array(t)) for t in graph.initializer}
    own = [node for node in graph.node if not node.name.startswith("/other_sound/")]

    def inputs(operator: str) -> list[list[torch.Tensor]]:
        nodes = (node for node in own if node.op_type == operator)
        return [[stored[name] for name in node.input if name in stored] for node in nodes]

    weights = network.state_dict()
    named = {name.removeprefix("segmenter."): value for name, value in stored.items()}
    weights |= {name: value for name, value in named.items() if name in weights}
    for name, (kernel,) in zip(("near.0", "near.1", "halve", "join"), inputs("Conv"), strict=True):
        weights[f"{name}.kernel"] = kernel.flatten(1)
    for name, (matrix,) in zip(("double_rate", "head"), inputs("MatMul"), strict=True):
        weights[f"{name}.weight"] = matrix.T
    for layer, (*matrices, biases) in enumerate(inputs("LSTM")):
        names = ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
        for name, both_ways in zip(names, (*matrices, *biases.chunk(2, dim=1)), strict=True):
            for way, values in zip(("", "_reverse"), both_ways, strict=True):
                opening, output, forget, cell = values.chunk(4)  # PyTorch orders them otherwise.
                weights[f"recurrent.{name}_l{layer}{way}"] = torch.cat(
                    [opening, forget, cell, output]
                )
    network.load_state_dict(weights)


def save_vectors(networks: Networks, spec: FeatureSpec, wide: WideSpec, folder: Path) -> None:
    """Simulated audio, with the inputs and PyTorch's outputs for it."""
    scenes = (
        Scene(rate_hz=spec.rate_hz, duration_s=4.02, heart=Heart(murmur="systolic")),
        Scene(rate_hz=spec.rate_hz, duration_s=4.02, heart=None, noises={"rubbing": 0.2}),
    )
    audio = np.array([simulate(scene).recording.samples[:, 0] for scene in scenes], np.float32)
    features = frame_features(audio, spec)
    wider = wide_features(soxr.resample(audio.T, spec.rate_hz, wide.rate_hz).T, wide)
    with torch.no_grad():
        probabilities, levels_db = networks(torch.from_numpy(features), torch.from_numpy(wider))
    np.savez(
        folder / VECTORS,
        audio=audio,
        features=features,
        wide_features=wider,
        probabilities=probabilities.numpy(),
        other_sound_db=levels_db.numpy(),
    )
