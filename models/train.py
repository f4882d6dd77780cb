"""Train, export and calibrate a model: `python -m models.train`. It resumes if interrupted."""

import argparse
import hashlib
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from device_io.errors import InputError
from models import corpus
from models.calibrate import UNFITTED, calibrate
from models.clearance import NEVER_CLEAR, fit_clearance
from models.corpus import Record
from models.examples import Examples
from models.export import load_weights, save_vectors, to_onnx
from models.fit import OtherSoundTrainer, SegmenterTrainer, seed_torch
from models.mixtures import Mixtures
from models.network import Networks, OtherSound, Segmenter
from models.sounds import MURMUR_BAND_HZ
from qgate.catalog.model_files import MANIFEST, NETWORK, model_folder
from qgate.gate.model import Decoding, Duration, Manifest, Model, Provenance, Thresholds
from qgate.gate.segmentation.features import FeatureSpec, WideSpec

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
WIDE_FEATURES = WideSpec(
    rate_hz=2000,
    frame_s=0.02,
    window_s=0.05,
    bins=40,
    groups=10,
    band_hz=MURMUR_BAND_HZ,
    range_db=35,
)
_NAME = "segmenter"
_MIXTURES, _OTHER_SOUND_STEPS = 80_000, 7500


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m models.train", description=__doc__)
    parser.add_argument("--version", default="3.0.0")
    parser.add_argument("--start", default="segmenter@2.0.0", help="a model's name, or 'none'")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--steps", type=int, default=10_000, help="of the segmenter")
    parser.add_argument("--out", type=Path, default=Path("build/models"))
    options = parser.parse_args()
    start = None if options.start == "none" else options.start
    try:
        print(train(options.version, start, options.seed, options.steps, options.out))
    except InputError as error:
        parser.error(str(error))


def train(version: str, start: str | None, seed: int, steps: int, out: Path) -> Path:
    """Make a model's folder under `out`, and return it. Its segmenter begins as that of `start`."""
    data, folder = corpus.data_folder(), out / f"{_NAME}-{version}"
    folder.mkdir(parents=True, exist_ok=True)
    hearts = [r for r in (*corpus.circor(data, "train"), *corpus.cinc(data, "train")) if r.segments]
    others = corpus.other_sounds(data, "train")

    seed_torch(seed)
    other_sound, segmenter = OtherSound(WIDE_FEATURES.width), Segmenter(FEATURES.width)
    if start:
        load_weights(segmenter, (model_folder(start) / NETWORK).read_bytes())
    examples = Examples(hearts, others, FEATURES)
    checkpoint = out / f"{folder.name}-seed-{seed}-steps-{steps}.pt"
    SegmenterTrainer(segmenter, examples, seed, steps).run(checkpoint)
    mixtures = cache(lambda: Mixtures(hearts, others).stock(_MIXTURES, WIDE_FEATURES, seed))
    checkpoint = out / f"{folder.name}-seed-{seed}-other-sound.pt"
    OtherSoundTrainer(other_sound, mixtures, seed, _OTHER_SOUND_STEPS).run(checkpoint)

    training = _provenance([*hearts, *others], start, seed, steps)
    _calibrate_and_save(Networks(segmenter, other_sound).eval(), version, training, folder)
    return folder


def _calibrate_and_save(
    networks: Networks, version: str, training: Provenance, folder: Path
) -> None:
    data, exported = corpus.data_folder(), to_onnx(networks, FEATURES, WIDE_FEATURES)

    def model_with(thresholds: Thresholds) -> Model:
        manifest = Manifest(
            format=1,
            name=_NAME,
            version=version,
            sha256=hashlib.sha256(exported).hexdigest(),
            features=FEATURES,
            wide_features=WIDE_FEATURES,
            decoding=DECODING,
            thresholds=thresholds,
            training=training,
        )
        return Model(manifest, "", exported)

    validity = calibrate(model_with(UNFITTED), data, training.seed)
    draft = model_with(validity.model_copy(update={"clearance": NEVER_CLEAR}))
    clearance = fit_clearance(draft, data, training.seed)
    manifest = model_with(validity.model_copy(update={"clearance": clearance})).manifest
    (folder / NETWORK).write_bytes(exported)
    (folder / MANIFEST).write_bytes(manifest.model_dump_json(indent=2).encode() + b"\n")
    save_vectors(networks, FEATURES, WIDE_FEATURES, folder)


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
