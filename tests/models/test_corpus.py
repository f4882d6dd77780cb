import csv
from collections import Counter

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


def test_no_other_sound_is_in_two_splits(data_dir):
    names = [record.path.name for s in SPLITS for record in corpus.interference(data_dir, s)]
    assert sorted(names) == sorted(path.name for path in data_dir.glob("interference/*.flac"))


def test_the_model_was_trained_on_the_train_split_and_on_nothing_left_out(data_dir):
    hearts = [r for read in (corpus.circor, corpus.cinc) for r in read(data_dir, "train")]
    others = [
        r for read in (corpus.not_heart, corpus.interference) for r in read(data_dir, "train")
    ]
    expected = Counter(r.source for r in (*(r for r in hearts if r.segments), *others))
    assert load_model().manifest.training.recordings == expected
    assert not {"f", "manikin"} & set(expected)
