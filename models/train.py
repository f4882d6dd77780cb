"""Train, export and calibrate a model: `python -m models.train`. It resumes if interrupted."""

import argparse
import hashlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from device_io.errors import InputError
from models import corpus
from models.calibrate import UNFITTED, calibrate
from models.corpus import Record
from models.examples import Examples
from models.export import load_weights, save_vectors, to_onnx
from models.fit import Trainer
from qgate.catalog.model_files import MANIFEST, NETWORK, model_folder
from qgate.gate.model import Decoding, Duration, Manifest, Model, Provenance
from qgate.gate.segmentation.features import FeatureSpec

FEATURES = FeatureSpec(
    rate_hz=1000,
    frame_s=0.02,
    window_s=0.05,
    high_pass_hz=18,
    bins=20,
    range_db=36,
    bin_range_db=25,
)
# The medians are those of the labels. The spreads are wider, to span 30 to 200 beats a minute
# and irregular rhythms with no estimate of the rate.
DECODING = Decoding(
    durations=(
        Duration(median_s=0.12, log_spread=0.25, shortest_s=0.04, longest_s=0.26),
        Duration(median_s=0.16, log_spread=0.45, shortest_s=0.04, longest_s=0.5),
        Duration(median_s=0.1, log_spread=0.25, shortest_s=0.04, longest_s=0.24),
        Duration(median_s=0.33, log_spread=0.75, shortest_s=0.04, longest_s=3),
    ),
    duration_weight=1,
    pooling_sharpness=4,
    pooling_span_s=2,
    murmur_probability=0.5,
)
_NAME = "segmenter"
_STEADY_SHARE = 0.5


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m models.train", description=__doc__)
    parser.add_argument("--version", default="2.0.0")
    parser.add_argument("--start", default="segmenter@1.0.0", help="a model's name, or 'none'")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--steps", type=int, default=7000)
    parser.add_argument("--out", type=Path, default=Path("build/models"))
    options = parser.parse_args()
    start = None if options.start == "none" else options.start
    try:
        print(train(options.version, start, options.seed, options.steps, options.out))
    except InputError as error:
        parser.error(str(error))


def train(version: str, start: str | None, seed: int, steps: int, out: Path) -> Path:
    """Make a model's folder under `out`, and return it. Its first weights are those of `start`."""
    data, folder = corpus.data_folder(), out / f"{_NAME}-{version}"
    folder.mkdir(parents=True, exist_ok=True)
    hearts = [r for r in (*corpus.circor(data, "train"), *corpus.cinc(data, "train")) if r.segments]
    others = [*corpus.not_heart(data, "train"), *corpus.interference(data, "train")]

    trainer = Trainer(FEATURES.width, seed, round(_STEADY_SHARE * steps), steps)
    if start:
        load_weights(trainer.network, (model_folder(start) / NETWORK).read_bytes())
    checkpoint = out / f"{folder.name}-seed-{seed}-steps-{steps}.pt"
    trainer.run(Examples(hearts, others, FEATURES), checkpoint)
    network = trainer.network.eval()

    exported = to_onnx(network, FEATURES)
    draft = Manifest(
        format=1,
        name=_NAME,
        version=version,
        sha256=hashlib.sha256(exported).hexdigest(),
        features=FEATURES,
        decoding=DECODING,
        thresholds=UNFITTED,
        training=_provenance([*hearts, *others], start, seed, steps),
    )
    thresholds = calibrate(Model(draft, "", exported), data, seed)
    manifest = draft.model_copy(update={"thresholds": thresholds})
    (folder / NETWORK).write_bytes(exported)
    (folder / MANIFEST).write_bytes(manifest.model_dump_json(indent=2).encode() + b"\n")
    save_vectors(network, FEATURES, folder)
    return folder


def _provenance(records: Sequence[Record], start: str | None, seed: int, steps: int) -> Provenance:
    digest = hashlib.sha256()
    for record in records:
        digest.update(repr((record.path.stem, record.segments)).encode() + record.audio().tobytes())
    counts = Counter(record.source for record in records)
    return Provenance(
        start=start, seed=seed, steps=steps, recordings=counts, data_sha256=digest.hexdigest()
    )


if __name__ == "__main__":
    main()
