import gzip
import json
from typing import get_args

import pytest

from qgate import library
from qgate.gate import criteria, live
from qgate.gate.assessment import Reason
from validation.behaviour import kept, takes
from validation.published import RESULTS

pytestmark = pytest.mark.requirement("PROJ-008")
today = kept._today.__wrapped__


@pytest.fixture
def stale(tmp_path, monkeypatch):
    """Publishes figures on one take of each group's first kind, then says what has gone stale."""
    few = {group: [(kind, 1, run)] for group, ((kind, _, run), *_) in takes.GROUPS.items()}
    few["timing"] = [(kind, 3, run) for kind, _, run in takes.GROUPS["timing"] if kind == "ecg"]
    few["screening"] = [(kind, 4, run) for kind, _, run in few["screening"]]
    del few["tools"]
    monkeypatch.setattr(takes, "GROUPS", few)
    monkeypatch.setattr(kept, "_today", today)
    named = kept.digests(few)
    (tmp_path / "figures.json").write_text(json.dumps({"behaviour": named}))
    kept.keep_beside(tmp_path / "figures.json", tmp_path / "kept")
    return lambda: {
        group: fault
        for group, digest in named.items()
        for fault in kept.faults(group, digest, tmp_path / "kept")
    }


def changing(monkeypatch, change):
    decide = library.assess_recording

    def changed(*arguments):
        found = decide(*arguments)
        return found.model_copy(update=change(found))

    monkeypatch.setattr(library, "assess_recording", changed)


def test_a_library_that_fails_every_take_makes_figures_stale(stale, monkeypatch):
    changing(monkeypatch, lambda _: {"verdict": "fail"})
    assert "verdict was 'pass' and is 'fail'" in stale()["screening"]


@pytest.mark.parametrize(("moved_db", "is_stale"), [(0.02, False), (0.03, True)])
def test_a_figure_may_move_as_far_as_replay_allows(stale, monkeypatch, moved_db, is_stale):
    changing(monkeypatch, lambda found: {"snr_db": found.snr_db and found.snr_db + moved_db})
    assert ("screening" in stale()) is is_stale


def test_wording_makes_nothing_stale(stale, monkeypatch):
    compare = criteria._compare
    monkeypatch.setattr(
        criteria, "_compare", lambda _, *rest, **named: compare(("A", "B"), *rest, **named)
    )
    reworded = {"message": "Other words."}
    changing(monkeypatch, lambda found: {"guidance": found.guidance.model_copy(update=reworded)})
    assert stale() == {}


@pytest.mark.parametrize(
    ("target", "value", "group"),
    [
        ("qgate.analysis.review.check_references", lambda *_: iter(()), "timing"),
        (f"{live.__name__}._PATIENCE_S", 0, "live"),
    ],
)
def test_a_change_makes_stale_only_what_rests_on_it(stale, monkeypatch, target, value, group):
    monkeypatch.setattr(target, value)
    assert stale().keys() == {group}


def test_kept_results_cannot_be_edited_to_fit(stale, tmp_path):
    (path,) = (tmp_path / "kept").glob("screening-*")
    path.write_bytes(gzip.compress(b"{}"))
    assert stale() == {"screening": "names results of the screening takes that were not kept"}


def test_results_are_kept_for_as_long_as_a_file_of_figures_names_them(stale, tmp_path, monkeypatch):
    changing(monkeypatch, lambda _: {"cycles": 99})
    for name, files in (("other.json", 5), ("figures.json", 1)):
        (tmp_path / name).write_text(json.dumps({"behaviour": kept.digests(["screening"])}))
        kept.keep_beside(tmp_path / name, tmp_path / "kept")
        assert len(list((tmp_path / "kept").iterdir())) == files


def test_the_published_takes_reach_a_pass_and_each_kind_of_fail():
    files = (json.loads(path.read_bytes()) for path in RESULTS.glob("*.json"))
    named = {each for file in files for each in file.get("behaviour", {}).items()}
    assert {group for group, _ in named} == takes.GROUPS.keys()
    found = [
        result
        for group, digest in named
        for result in kept.read(group, digest).values()
        if group not in ("live", "tools")
    ]
    assert {why for each in found for why in each["reasons"]} == set(get_args(Reason))
    assert {len(each["sensors"]) for each in found if each["verdict"] == "pass"} >= {1, 6, 48}
