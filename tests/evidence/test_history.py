"""The rules of a history, each broken by a log that is well signed in every other way."""

import pytest

from tests.evidence.clinic import refused
from tests.evidence.forgery import FIRST, ORIGIN, SECOND, THIRD, Forgery

NEW_KEY = {"public_key": SECOND.public.raw.hex()}


@pytest.mark.requirement("EVID-008", "EVID-011")
@pytest.mark.parametrize(
    ("entry", "code", "words"),
    [
        ({"origin": "qgate/other"}, "misplaced", "signed for another log"),
        ({"index": 5}, "misplaced", "signed as entry 5"),
        ({"prior_root": "0" * 64}, "rewritten", "on top of another history"),
        ({"signers": [SECOND]}, "wrong_key", "should be signed by key"),
        ({"signers": [FIRST, SECOND]}, "wrong_key", "more signatures than it should"),
        ({"kind": "key_rotated", "details": NEW_KEY}, "wrong_key", "signed by both keys"),
        ({"kind": "log_created", "details": NEW_KEY}, "wrong_key", "signed by both keys"),
        (
            {"kind": "key_rotated", "details": NEW_KEY, "signers": [THIRD, SECOND]},
            "wrong_key",
            f"but names {THIRD.public.id[:16]}",
        ),
    ],
)
def test_an_entry_must_be_signed_for_its_place_by_the_key_in_force(entry, code, words):
    with refused(code, words, entry=1):
        Forgery().add(**entry).verify()


@pytest.mark.requirement("EVID-008")
def test_a_log_starts_with_its_creation_by_a_trusted_key():
    with refused("missing_entry", "first entry is missing", entry=0):
        Forgery("start").verify()
    with refused("missing_entry", "first entry is missing", entry=0):
        Forgery().add().verify(without=[0])
    with refused("wrong_key", f"signed by key {FIRST.public.id[:16]}, and no key", entry=0):
        Forgery().rotate(SECOND).verify(THIRD)


@pytest.mark.requirement("EVID-008")
def test_each_checkpoint_is_of_this_log_and_signed_by_the_key_of_its_day():
    log = Forgery().add()
    before = log.head()
    log.rotate(SECOND)
    assert log.verify(checkpoints=[before, log.head()]).keys == (FIRST.public, SECOND.public)
    for wrong, code, words in (
        (log.head(signer=FIRST), "bad_checkpoint", "was altered, or not signed"),
        (log.head("qgate/b"), "other_log", f"is of qgate/b, but this is {ORIGIN}"),
    ):
        with refused(code, f"the log's checkpoint {words}"):
            log.verify(head=wrong)
        with refused(code, f"the kept checkpoint {words}"):
            log.verify(checkpoints=[wrong])


@pytest.mark.requirement("EVID-008")
def test_a_log_must_be_shown_to_extend_a_kept_checkpoint():
    kept = [Forgery().add().head()]
    with refused("rolled_back", "has 2 entries and this log has 1", entry=1):
        Forgery().verify(checkpoints=kept)
    with refused("other_log", "qgate/b"):
        Forgery().verify(checkpoints=[Forgery().add().head("qgate/b")])
    for rewritten in (Forgery().add("stop"), Forgery().add("stop").add()):
        with refused("rewritten", "the first 2 entries are not those of the kept checkpoint"):
            rewritten.verify(checkpoints=kept)
    with refused("no_proof", "kept checkpoint of 2 entries"):
        Forgery().add().add().add().verify(checkpoints=kept, without=[2])


@pytest.mark.requirement("EVID-011")
@pytest.mark.parametrize(
    ("marks", "brought", "expected"),
    [
        ([(FIRST, 2)], THIRD, [2]),
        ([(FIRST, 2)], SECOND, [2]),
        ([(FIRST, 2)], FIRST, [2, 3]),
        ([(FIRST, 3)], FIRST, [3]),
        ([(FIRST, 4)], FIRST, []),
        ([(SECOND, 0)], THIRD, [4, 5]),
        ([(SECOND, 5), (SECOND, 4)], THIRD, [4, 5]),
        ([(SECOND, 4), (SECOND, 5)], SECOND, [4, 5, 6]),
        ([(THIRD, 7), (FIRST, 0)], THIRD, [1, 2, 7]),
    ],
)
def test_what_a_stolen_key_signed_is_distrusted_and_so_is_an_unvouched_handover(
    marks, brought, expected
):
    log = Forgery().add().add().rotate(SECOND).add().add().rotate(THIRD).add()
    for mark in marks:
        log.distrust(*mark)
    distrusted = log.verify(brought, allow_compromised=True).distrusted
    assert [index for run in distrusted for index in run] == expected
    if expected:
        with refused("compromised_key", f"(entries affected: {len(expected)})", expected[0]):
            log.verify(brought)
