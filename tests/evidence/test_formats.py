"""Each signed shape by itself, with no log: how it is written, and what is refused."""

import io
import json
import platform
import time
from base64 import b64decode, b64encode
from dataclasses import replace
from datetime import datetime
from hashlib import sha256
from importlib import metadata

import numpy as np
import pytest
import soundfile
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed448

from device_io.recording import Recording
from qgate.evidence.errors import VerificationError, blamed_on_entry
from qgate.evidence.formats import entry as drafts
from qgate.evidence.formats import merkle
from qgate.evidence.formats.attachments import salted_covariates, selected_audio
from qgate.evidence.formats.bundle import Runs
from qgate.evidence.formats.checkpoint import Checkpoint, origin_of, verifier_key
from qgate.evidence.formats.decision import decision_body, software_versions
from qgate.evidence.formats.entry import (
    Draft,
    Position,
    canonical_json,
    check_label,
    moment,
    timestamp,
)
from qgate.evidence.formats.envelope import MAX_BYTES, Envelope
from qgate.evidence.formats.events import Erasure
from qgate.evidence.formats.examination import Protocol
from qgate.evidence.formats.keys import parse_public_keys
from qgate.evidence.verification.entry import verify_record
from qgate.evidence.verification.record import read_record
from tests.evidence.clinic import decision, refused
from tests.evidence.forgery import FIRST, SECOND

POSITION = Position(origin="qgate/a", index=3, prior_root="ab" * 32)


def signed(kind="start", signers=(FIRST,), **body):
    return Draft(kind, "nurse", body).sign("noon", POSITION, signers)


@pytest.mark.requirement("EVID-001")
def test_an_event_is_a_statement_about_the_log_so_far():
    assert json.loads(Envelope.parse(signed(details={}).envelope).payload) == {
        "_type": "https://in-toto.io/Statement/v1",
        "subject": [{"name": "log", "digest": {"sha256": "ab" * 32}}],
        "predicateType": "urn:qgate:event:v1",
        "predicate": {
            "kind": "start",
            "time": "noon",
            "actor": "nurse",
            "subject": None,
            "log": {"origin": "qgate/a", "index": 3, "prior_root": "ab" * 32},
            "details": {},
        },
    }
    assert b'"urn:qgate:decision:v1"' in Envelope.parse(signed("decision").envelope).payload


@pytest.mark.requirement("EVID-001")
def test_a_decision_describes_its_recording_model_and_software():
    recording, _, _, model = decision(0)
    body = decision_body(*decision(0), "mitral")
    assert body["recording"] == {
        "rate_hz": 2000,
        "frames": 4000,
        "precision": "float64",
        "channels": [json.loads(recording.channels[0].model_dump_json())],
        "origin": json.loads(recording.origin.model_dump_json()),
    }
    assert (body["model"]["name"], body["model"]["version"]) == (
        model.manifest.name,
        model.manifest.version,
    )
    assert body["software"].keys() >= {"qgate", "numpy", "scipy", "soxr", "onnxruntime"}
    assert body["software"]["python"] == platform.python_version()
    assert platform.machine() in body["software"]["platform"]


@pytest.mark.requirement("EVID-001")
def test_a_library_installed_under_another_name_still_gives_its_version(monkeypatch):
    installed = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: installed(name.replace("numpy", "gone")))
    assert software_versions.__wrapped__()["numpy"] == np.__version__


@pytest.mark.requirement("EVID-001")
@pytest.mark.parametrize(
    ("samples", "expected"),
    [([1, -1, np.nan, np.inf, -np.inf], [1, -1, 0, 0, 0]), ([1.5, 1], [0.75, 0.5]), ([], [])],
)
def test_the_audio_is_finite_and_scaled_only_if_it_would_clip(samples, expected):
    recording = Recording.from_array(np.array(samples, float), 2000)
    wav = selected_audio(recording, decision(0)[1].model_copy(update={"window_s": (0, 1)}))
    assert soundfile.read(io.BytesIO(wav))[0].tolist() == expected
    assert soundfile.info(io.BytesIO(wav)).subtype == "FLOAT"
    assert selected_audio(recording, decision(0)[1].model_copy(update={"window_s": None})) is None


@pytest.mark.requirement("EVID-013")
def test_covariates_are_salted_with_128_bits():
    assert len(bytes.fromhex(json.loads(salted_covariates({}))["salt"])) == 16


@pytest.mark.requirement("EVID-002")
@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (lambda e: b"{}", "malformed", "not a DSSE envelope"),
        (lambda e: e.to_bytes() + b"\n", "malformed", "reformatted by an editor"),
        (lambda e: replace(e, signatures=()).to_bytes(), "bad_signature", "has no signature"),
        (lambda e: replace(e, payload=b"{}").to_bytes(), "bad_signature", "does not match"),
        (lambda e: Envelope.sign(b"[]", [FIRST]).to_bytes(), "malformed", "not a qgate statement"),
        (
            lambda e: Envelope.sign(e.payload.replace(b"event:v1", b"e:v2"), [FIRST]).to_bytes(),
            "unknown_format",
            "'urn:qgate:e:v2', so it was written by a newer qgate",
        ),
        (
            lambda e: Envelope.sign(e.payload, [SECOND]).to_bytes(),
            "wrong_key",
            f"names key {SECOND.public.id[:16]}, which you did not bring",
        ),
        (
            lambda e: Envelope.sign(e.payload, [FIRST, FIRST]).to_bytes(),
            "malformed",
            "should have 1 signatures, and has 2",
        ),
    ],
)
def test_a_record_that_is_not_sound_is_refused_with_its_fault(change, code, words):
    with refused(code, words):
        verify_record(change(Envelope.parse(signed().envelope)), [FIRST.public])


@pytest.mark.requirement("EVID-011")
def test_a_rotation_verifies_alone_only_with_two_signatures():
    keys = [FIRST.public, SECOND.public]
    assert verify_record(signed("key_rotated", [FIRST, SECOND]).envelope, keys).index == 3
    with refused("malformed", "should have 2 signatures, and has 1"):
        verify_record(signed("key_rotated").envelope, keys)
    old, new = (key.id[:16] for key in keys)
    with refused("wrong_key", f"should be signed by key {old} and {new}, but names {new}"):
        Envelope.sign(b"", [SECOND]).require_signers(keys)


@pytest.mark.requirement("EVID-016")
def test_nothing_over_the_limit_is_read_or_signed(tmp_path, monkeypatch):
    (path := tmp_path / "record").write_bytes(bytes(MAX_BYTES))
    assert len(read_record(path)) == MAX_BYTES
    path.write_bytes(bytes(MAX_BYTES + 1))
    with refused("malformed", "larger than any record"):
        read_record(path)
    monkeypatch.setattr(drafts, "MAX_BYTES", 2**20)
    with refused("too_large", "may take 1 MiB at most"):
        signed(details="x" * 2**20)
    monkeypatch.setattr(drafts, "MAX_BYTES", len(signed().envelope))
    assert signed().index == 3


@pytest.mark.requirement("EVID-016")
def test_what_is_not_json_or_lacks_its_details_is_refused():
    with refused("not_json", "finite numbers"):
        canonical_json([float("inf")])
    with refused("malformed", "lacks the details of a erasure event", entry=3):
        signed("erasure", details={}).details(Erasure)
    with pytest.raises(ValueError, match="a site is named twice"):
        Protocol(sites=("apex", "apex"))


@pytest.mark.requirement("EVID-016")
@pytest.mark.parametrize(
    ("label", "words"),
    [
        ("", "1 to 256 characters, and has 0"),
        ("x" * 257, "has 257"),
        ("\n", "control"),
        ("\udcff", "UTF-8"),
    ],
    ids=["empty", "long", "control", "not UTF-8"],
)
def test_a_bad_label_is_refused_by_its_name(label, words):
    check_label("site", "x" * 256)
    with refused("bad_actor", words):
        Draft("start", label, {})
    with refused("bad_subject", words):
        Draft("start", "nurse", {}, label)


@pytest.mark.requirement("EVID-017")
def test_only_an_examinations_own_kinds_of_entry_belong_to_it():
    opened = signed("examination_opened")
    assert opened.examination == opened.id
    assert signed("decision", examination={"id": "a" * 32, "attempt": 1}).examination == "a" * 32
    assert signed("examination_closed", details={"examination": "a"}).examination == "a"
    assert signed("take_abandoned", details={"examination": "a"}).examination is None


@pytest.mark.requirement("EVID-003")
def test_a_checkpoint_is_a_signed_note_that_a_witness_may_sign_too():
    origin, key = origin_of(FIRST.public), FIRST.public
    assert origin == f"qgate/{key.id[:32]}"
    text = Checkpoint.sign(origin, 7, bytes(32), FIRST).text
    body, signature = text.split(f"\n— {origin} ")
    assert body == f"{origin}\n7\n{'A' * 43}=\n"
    key_hash = sha256(f"{origin}\n\x01".encode() + key.raw).digest()[:4]
    assert b64decode(signature) == key_hash + FIRST.sign(body.encode())
    assert verifier_key(origin, key) == (
        f"{origin}+{key_hash.hex()}+{b64encode(bytes([1]) + key.raw).decode()}"
    )
    Checkpoint.parse(text + "— witness AAAA\n").require_signer(key)
    unhashed = b64encode(bytes(4) + FIRST.sign(body.encode())).decode() + "\n"
    for wrong in (
        text.replace("\n7\n", "\n8\n"),
        text.replace("A=\n\n", "B=\n\n"),
        text.replace(signature, unhashed),
    ):
        with refused(
            "bad_checkpoint", f"the checkpoint was altered, or not signed by key {key.id[:16]}"
        ):
            Checkpoint.parse(wrong).require_signer(key)
    with refused("bad_checkpoint", "not a signed tree head"):
        Checkpoint.parse(body)


@pytest.mark.requirement("EVID-006")
def test_no_proof_holds_for_a_place_outside_the_tree():
    leaf = merkle.leaf_hash(b"")
    assert [merkle.verify_inclusion(leaf, n, [], 1, leaf) for n in (-1, 0, 1)] == [
        False,
        True,
        False,
    ]
    assert [merkle.verify_consistency(n, leaf, [], 1, leaf) for n in (0, 1, 2)] == [
        False,
        True,
        False,
    ]


@pytest.mark.requirement("EVID-009")
def test_positions_are_kept_as_runs():
    runs = Runs()
    assert 0 not in runs
    for index in (1, 2, 3, 5, 8, 9):
        runs.append(index)
    assert runs.ranges == [range(1, 4), range(5, 6), range(8, 10)]
    assert [index for index in range(11) if index in runs] == list(runs) == [1, 2, 3, 5, 8, 9]


@pytest.mark.requirement("EVID-008")
def test_a_fault_keeps_the_first_position_that_it_was_given():
    with pytest.raises(VerificationError) as raised, blamed_on_entry(5), blamed_on_entry(0):
        raise VerificationError("missing_entry", "it is missing")
    assert str(raised.value) == "entry 0: it is missing"
    assert str(VerificationError("damaged", "it is damaged")) == "it is damaged"


@pytest.fixture
def far_from_greenwich(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "NZST-12")
        time.tzset()
        yield
    time.tzset()


ED448 = (
    ed448.Ed448PrivateKey.generate()
    .public_key()
    .public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
)


@pytest.mark.requirement("EVID-016")
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hello", "holds no PEM key."),
        ("-----BEGIN PRIVATE KEY-----", "holds a private key, which a verifier never needs."),
        (FIRST.public.pem.replace("MCow", ""), "is damaged"),
        (ED448.decode(), "not an Ed25519 key"),
    ],
    ids=["no key", "private", "damaged", "another kind"],
)
def test_a_key_file_gives_all_its_keys_or_says_what_it_holds(text, words):
    assert parse_public_keys(FIRST.public.pem + SECOND.public.pem) == (FIRST.public, SECOND.public)
    with refused("bad_key", words):
        parse_public_keys(text)


@pytest.mark.requirement("EVID-016")
@pytest.mark.usefixtures("far_from_greenwich")
@pytest.mark.parametrize(
    ("text", "start", "through"),
    [
        ("2027-03-31", "2027-03-31T00:00:00.000000Z", "2027-04-01T00:00:00.000000Z"),
        ("20270331", "2027-03-31T00:00:00.000000Z", "2027-04-01T00:00:00.000000Z"),
        ("2027-03-31t14:00z", "2027-03-31T14:00:00.000000Z", None),
        ("2027-03-31 14:00", "2027-03-31T14:00:00.000000Z", None),
        ("2027-03-31T14:00+01:00", "2027-03-31T13:00:00.000000Z", None),
        ("9999-12-31", "9999-12-31T00:00:00.000000Z", "9999-12-31T23:59:59.999999Z"),
        ("0001-01-01T00:00+01:00", "0001-01-01T00:00:00.000000Z", None),
        (None, None, None),
    ],
)
def test_times_are_read_as_people_write_them_and_kept_in_utc(text, start, through):
    assert (moment(text), moment(text, through_day=True)) == (start, through or start)
    assert timestamp(datetime.fromisoformat("2027-01-01T01:00+01:00"))[:16] == "2027-01-01T00:00"
    with refused("bad_time", "'31/3/27' is not a time"):
        moment("31/3/27")
