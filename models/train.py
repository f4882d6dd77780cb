"""Train, export and calibrate a model: `python -m models.train`. It resumes if interrupted."""

import argparse
import hashlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from device_io.errors import InputError
from models import corpus
from models.calibrate import UNFITTED, calibrate
from models.corpus import LEFT_OUT, Record
from models.examples import Examples
from models.export import save_vectors, to_onnx
from models.fit import Trainer
from qgate.catalog.model_files import MANIFEST, NETWORK
from qgate.gate.model import Decoding, Duration, Manifest, Model, Provenance
from qgate.gate.segmentation.features import FeatureSpec

FEATURES = FeatureSpec(
    rate_hz=1000, frame_s=0.02, window_s=0.05, high_pass_hz=18, bins=20, range_db=70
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
_STEADY_SHARE = 0.6


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m models.train", description=__doc__)
    parser.add_argument("--version", default="1.0.0")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--steps", type=int, default=12000)
    parser.add_argument("--out", type=Path, default=Path("build/models"))
    parser.add_argument("--only", choices=["model", "twin"], help="make one of the two")
    options = parser.parse_args()
    try:
        for which, without in (("model", None), ("twin", LEFT_OUT)):
            if options.only in {None, which}:
                print(train(options.version, options.seed, options.steps, without, options.out))
    except InputError as error:
        parser.error(str(error))


def train(version: str, seed: int, steps: int, without: str | None, out: Path) -> Path:
    """Make a model's folder under `out`, and return it.

    The model and its twin share the steady part of training, which neither spends on the left-out
    subset. They part when the learning rate begins to fall.
    """
    data = corpus.data_folder()
    name = f"segmenter-without-{without}" if without else "segmenter"
    folder, checkpoints = out / f"{name}-{version}", out / f"seed-{seed}-steps-{steps}"
    folder.mkdir(parents=True, exist_ok=True)
    checkpoints.mkdir(exist_ok=True)

    labelled = [
        r for r in (*corpus.circor(data, "train"), *corpus.cinc(data, "train")) if r.segments
    ]
    shared = [record for record in labelled if record.source != LEFT_OUT]
    hearts = [record for record in labelled if record.source != without]
    others = list(corpus.not_heart(data, "train"))
    steady_steps = round(_STEADY_SHARE * steps)
    trainer = Trainer(FEATURES.width, seed, steady_steps, steps)
    trainer.run(Examples(shared, others, FEATURES), steady_steps, checkpoints / "shared.pt")
    trainer.run(Examples(hearts, others, FEATURES), steps, checkpoints / f"{name}.pt")
    network = trainer.network.eval()

    exported = to_onnx(network, FEATURES)
    draft = Manifest(
        format=1,
        name=name,
        version=version,
        sha256=hashlib.sha256(exported).hexdigest(),
        features=FEATURES,
        decoding=DECODING,
        thresholds=UNFITTED,
        training=_provenance([*hearts, *others], seed, steps),
    )
    thresholds = calibrate(Model(draft, "", exported), data, without, seed)
    manifest = draft.model_copy(update={"thresholds": thresholds})
    (folder / NETWORK).write_bytes(exported)
    (folder / MANIFEST).write_bytes(manifest.model_dump_json(indent=2).encode() + b"\n")
    save_vectors(network, FEATURES, folder)
    return folder


def _provenance(records: Sequence[Record], seed: int, steps: int) -> Provenance:
    digest = hashlib.sha256()
    for record in records:
        digest.update(repr((record.path.stem, record.segments)).encode() + record.audio().tobytes())
    counts = Counter(record.source for record in records)
    return Provenance(seed=seed, steps=steps, recordings=counts, data_sha256=digest.hexdigest())


if __name__ == "__main__":
    main()
