import csv
from collections import Counter

import numpy as np
import pytest
import soundfile

from models import corpus
from models.overlaps import shared_samples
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
    listed = {name: place for name, place in listed.items() if name not in corpus.COPIES}
    assert {r.path.stem: (r.group, s) for s in SPLITS for r in read(data_dir, s)} == listed
    people = [group for group, _ in set(listed.values())]
    assert len(people) == len(set(people))


def test_the_test_split_of_other_sounds_is_fold_4_and_two_lung_sounds(data_dir):
    for split in SPLITS:
        names = [record.path.name for record in corpus.not_heart(data_dir, split)]
        held_out = {name.startswith("4-") or "_W_" in name or "_R_" in name for name in names}
        assert held_out == {split == "test"}


@pytest.mark.parametrize("read", [corpus.interference, corpus.voices])
def test_no_other_sound_is_in_two_splits(data_dir, read):
    names = [record.path.name for s in SPLITS for record in read(data_dir, s)]
    assert sorted(names) == sorted(path.name for path in data_dir.glob(f"{read.__name__}/*.flac"))


def test_a_copied_second_is_found_at_any_offset_and_shared_silence_is_not(tmp_path):
    first, copy, stranger = np.random.default_rng(0).integers(-900, 900, (3, 20_000), np.int16)
    copy[7_001:9_001] = first[300:2_300]
    first[10_000:] = stranger[10_000:] = 0
    for name, samples in {"first": first, "copy": copy, "stranger": stranger}.items():
        soundfile.write(tmp_path / f"{name}.wav", samples, 2000)
    splits = {"first": "train", "copy": "test", "stranger": "test"}
    found = shared_samples((split, tmp_path / f"{name}.wav") for name, split in splits.items())
    assert [(earlier.stem, later.stem) for earlier, later in found] == [("first", "copy")]


def test_the_copies_in_cinc_are_those_that_the_reader_leaves_out(data_dir, monkeypatch):
    copies = corpus.COPIES
    monkeypatch.setattr(corpus, "COPIES", ())
    files = [(split, record.path) for split in SPLITS for record in corpus.cinc(data_dir, split)]
    assert {earlier.stem for earlier, _ in shared_samples(files)} == copies


def test_the_model_was_trained_on_the_train_split_and_on_nothing_left_out(data_dir):
    hearts = [r for read in (corpus.circor, corpus.cinc) for r in read(data_dir, "train")]
    others = corpus.other_sounds(data_dir, "train")
    expected = Counter(r.source for r in (*(r for r in hearts if r.segments), *others))
    assert load_model().manifest.training.recordings == expected
    assert not {"f", "manikin"} & set(expected)
