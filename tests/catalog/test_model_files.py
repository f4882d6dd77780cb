import shutil

import numpy as np
import pytest
import soxr

from qgate import InputError
from qgate.catalog.model_files import NETWORK, find_model, load_model, model_folder
from qgate.gate.segmentation.features import frame_features, wide_features

RELEASE = model_folder()


@pytest.mark.requirement("MODEL-001")
def test_one_changed_bit_is_refused(tmp_path):
    folder = shutil.copytree(RELEASE, tmp_path / "model")
    network = bytearray((folder / NETWORK).read_bytes())
    network[len(network) // 2] ^= 1
    (folder / NETWORK).write_bytes(network)
    with pytest.raises(InputError, match=f"expected SHA-256 {load_model().manifest.sha256}"):
        load_model(folder)


@pytest.mark.requirement("MODEL-001")
def test_a_folder_with_no_model_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not hold a whole model"):
        load_model(tmp_path)


@pytest.mark.requirement("MODEL-001")
def test_a_model_is_found_by_its_manifests_digest_only():
    assert find_model(load_model().manifest_sha256).manifest == load_model().manifest
    with pytest.raises(InputError, match="No installed model"):
        find_model("0" * 64)


@pytest.mark.requirement("MODEL-002")
def test_features_and_output_match_those_saved_from_pytorch():
    model, saved = load_model(), np.load(RELEASE / "vectors.npz")
    features = frame_features(saved["audio"], model.manifest.features)
    np.testing.assert_allclose(features, saved["features"], atol=1e-3)
    audio = soxr.resample(saved["audio"].T, 1000, 2000).T
    wide = wide_features(audio, model.manifest.wide_features)
    np.testing.assert_allclose(wide, saved["wide_features"], atol=1e-3)
    probabilities, levels_db = model.run({"features": features, "wide_features": wide})
    np.testing.assert_allclose(probabilities, saved["probabilities"], atol=1e-4)
    np.testing.assert_allclose(levels_db, saved["other_sound_db"], atol=1e-3)
