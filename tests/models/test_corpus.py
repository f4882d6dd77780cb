import csv
from pathlib import Path

import pytest

from models import corpus
from qgate.catalog.model_files import load_model

pytestmark = pytest.mark.requirement("MODEL-004")

SPLITS = ("train", "validation", "test")


@pytest.mark.parametrize(("read", "folder"), [(corpus.circor, "circor"), (corpus.cinc, "cinc2016")])
def test_each_person_is_in_the_one_split_listed_with_the_data(data_dir, read, folder):
    listing = data_dir / folder / "splits.csv"
    if not listing.exists():
        pytest.skip("needs the splits.csv of a prepared data folder")
    rows = csv.DictReader(listing.read_text().splitlines())
    listed = {row["record"]: (row["group"], row["split"]) for row in rows}
    assert {r.path.stem: (r.group, s) for s in SPLITS for r in read(data_dir, s)} == listed
    people = [group for group, _ in set(listed.values())]
    assert len(people) == len(set(people))


def test_the_test_split_of_other_sounds_is_fold_4_and_two_lung_sounds(data_dir):
    for split in SPLITS:
        names = [record.path.name for record in corpus.not_heart(data_dir, split)]
        held_out = {name.startswith("4-") or "_W_" in name or "_R_" in name for name in names}
        assert held_out == {split == "test"}


def test_the_twin_differs_only_by_the_left_out_subset():
    model = load_model().manifest.training
    twin = load_model(Path(__file__).parents[2] / "validation/twin").manifest.training
    assert model.recordings[corpus.LEFT_OUT] > 0
    assert twin.recordings == {s: n for s, n in model.recordings.items() if s != corpus.LEFT_OUT}
    assert (twin.seed, twin.steps) == (model.seed, model.steps)
