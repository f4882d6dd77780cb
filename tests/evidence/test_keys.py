import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from qgate.evidence.errors import StateError, VerificationError
from qgate.evidence.export import export_bundle
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.formats.events import Selection
from qgate.evidence.key_rotation import current_token, key_terms, mark_compromised, rotate_key
from qgate.evidence.storage.keyring import Pkcs11Token, generate_in, logged_in, signer_in
from qgate.evidence.storage.writer import Writer
from qgate.evidence.verification.bundle import open_bundle
from qgate.evidence.verification.entry import verify_record
from qgate.evidence.verification.history import Trust
from qgate.evidence.verification.log import verify_log
from qgate.evidence.view import view_log
from tests.command import json_lines, qgate
from tests.evidence.clinic import checkpoint, entries, kinds, record, refused, sql
from tests.evidence.forgery import FIRST

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@posix
@pytest.mark.requirement("EVID-010")
def test_the_state_is_its_owners_alone(state, signed):
    for path in (state.folder, state.log_file, state.keyring.folder, *state.keyring.files()):
        assert path.stat().st_mode & 0o077 == 0


@posix
@pytest.mark.requirement("EVID-010")
@pytest.mark.parametrize("mode", [0o640, 0o604, 0o620])
def test_a_key_that_others_can_reach_is_refused(ledger, mode):
    ledger.state.keyring.files()[0].chmod(mode)
    with pytest.raises(StateError, match="chmod 600"):
        record(ledger)


@pytest.mark.requirement("EVID-010")
def test_a_key_file_may_be_saved_by_windows_but_not_damaged(ledger):
    path = ledger.state.keyring.files()[0]
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert record(ledger).index == 1
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(StateError, match="not an Ed25519 signing key"):
        record(ledger)


@pytest.mark.requirement("EVID-011")
def test_after_rotations_everything_verifies_from_any_key(ledger, state, signed, trust, tmp_path):
    kept, keys = checkpoint(state), list(trust.keys)
    for _ in range(2):
        keys.append(rotate_key(state, "admin", None))
        latest = record(ledger, subject="B")
    assert state.own_keys() == keys[-1:]
    handover = Envelope.parse(entries(state, kind="key_rotated")[0].envelope)
    handover.require_signers(keys[:2])
    assert verify_record(signed.envelope, keys[:1]).id == signed.id
    assert verify_record(latest.envelope, keys[-1:]).id == latest.id
    export_bundle(state, tmp_path / "b.zip", "admin", Selection(subject="B"))
    for key in keys:
        assert verify_log(state, Trust([key], [kept])).keys == tuple(keys)
        with open_bundle(tmp_path / "b.zip", Trust([key])) as bundle:
            assert bundle.findings.kinds["decision"] == 2


@pytest.mark.requirement("EVID-011")
@pytest.mark.parametrize("kept", [0, 1], ids=["old key only", "new key only"])
def test_a_rotation_needs_both_signatures(state, trust, kept):
    rotate_key(state, "admin", None)
    envelope = Envelope.parse(entries(state)[1].envelope)
    halved = replace(envelope, signatures=envelope.signatures[kept : kept + 1])
    sql(state, "UPDATE entries SET envelope = ? WHERE position = 1", halved.to_bytes())
    with pytest.raises(VerificationError) as raised:
        verify_log(state, trust)
    assert (raised.value.entry, raised.value.code) == (1, "wrong_key")


@pytest.mark.requirement("EVID-011")
def test_a_rotation_that_is_cut_short_leaves_the_old_key_in_force(ledger, trust, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Writer, "seal", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            rotate_key(ledger.state, "admin", None)
    assert verify_record(record(ledger).envelope, trust.keys).index == 1
    assert [rotate_key(ledger.state, "admin", None)] == ledger.state.own_keys()


@pytest.mark.requirement("EVID-011")
def test_a_compromised_key_is_replaced_and_distrusted_from_a_position(ledger, records, trust):
    state = ledger.state
    successor = mark_compromised(state, "admin", trust.keys[0].id[:8], 4)
    record(ledger)
    assert kinds(state)[7:] == ["key_rotated", "key_compromised", "decision"]
    with pytest.raises(VerificationError) as raised:
        verify_log(state, Trust([successor]))
    assert (raised.value.entry, raised.value.code) == (4, "compromised_key")
    from_new = verify_log(state, Trust([successor], allow_compromised=True))
    assert from_new.distrusted == (range(4, 7),)
    from_old = verify_log(state, replace(trust, allow_compromised=True))
    assert from_old.distrusted == (range(4, 7), range(7, 8))


@pytest.mark.requirement("EVID-011")
def test_a_bundle_fails_only_if_it_holds_a_distrusted_entry(state, records, trust, tmp_path):
    later, path = Trust([rotate_key(state, "admin", None)]), tmp_path / "b.zip"
    assert mark_compromised(state, "admin", trust.keys[0].id, 6) is None
    export_bundle(state, path, "admin", Selection(subject="A"))
    with open_bundle(path, later) as bundle:
        assert bundle.findings.kinds["decision"] == 3
    export_bundle(state, path, "admin", Selection(subject="B"))
    with (
        pytest.raises(VerificationError, match=r"entry 6: .* compromised"),
        open_bundle(path, later),
    ):
        pass


@pytest.mark.requirement("EVID-011")
def test_an_unknown_key_or_position_cannot_be_marked(state, trust):
    for key_id in ("f" * 64, "", trust.keys[0].id[:7]):
        with refused("no_key", f"starts with '{key_id}'"):
            mark_compromised(state, "admin", key_id, 0)
    for index in (-1, 2):
        with refused("bad_position", f"0 to 1, not {index}"):
            mark_compromised(state, "admin", trust.keys[0].id, index)


@pytest.mark.requirement("EVID-011")
def test_each_keys_term_is_listed_unless_a_rotation_was_hidden(state, trust):
    (old,) = trust.keys
    new = mark_compromised(state, "admin", old.id.upper(), 1)
    assert mark_compromised(state, "admin", old.id, 0) is None
    logged = entries(state)
    assert [entry.actor for entry in logged] == ["qgate", "admin", "admin", "admin"]
    assert [(t.key, t.first, t.since, t.compromised_from) for t in key_terms(state)] == [
        (old, 0, logged[0].time, 0),
        (new, 1, logged[1].time, None),
    ]
    sql(state, "UPDATE entries SET kind = 'start' WHERE position > 0")
    with refused("bad_checkpoint", "not signed by key"):
        key_terms(state)


@pytest.mark.requirement("EVID-011")
def test_a_rotation_that_is_refused_makes_no_key(state, trust, tmp_path):
    with refused("bad_actor", "1 to 256"):
        rotate_key(state, "", None)
    with refused("no_log", str(tmp_path)):
        rotate_key(replace(state, folder=tmp_path), "admin", None)
    assert (state.own_keys(), list(tmp_path.iterdir())) == (trust.keys, [])


@pytest.fixture
def token(tmp_path, monkeypatch):
    module = Path("/usr/lib/softhsm/libsofthsm2.so")
    if not (module.exists() and shutil.which("softhsm2-util")):
        pytest.skip("needs SoftHSM2")
    pkcs11 = pytest.importorskip("pkcs11")
    (tmp_path / "tokens").mkdir()
    (tmp_path / "softhsm2.conf").write_text(f"directories.tokendir = {tmp_path / 'tokens'}\n")
    monkeypatch.setenv("SOFTHSM2_CONF", str(tmp_path / "softhsm2.conf"))
    monkeypatch.setenv("QGATE_PKCS11_PIN", "2468")
    initialise = "softhsm2-util --init-token --free --label clinic --pin 2468 --so-pin 1357"
    subprocess.run(initialise.split(), check=True, capture_output=True)
    yield Pkcs11Token(module=str(module), label="clinic")
    pkcs11.unload(str(module))


@pytest.mark.requirement("EVID-010")
def test_a_token_signs_and_never_gives_up_its_key(ledger, state, trust, token):
    from pkcs11 import Attribute, ObjectClass

    key = rotate_key(state, "admin", token)
    assert verify_record(record(ledger).envelope, [key]).index == 2
    mark_compromised(state, "admin", key.id, 3)
    assert current_token(state) == token
    assert [path.suffix for path in state.keyring.files()] == [".json"]
    assert len(verify_log(state, Trust(state.own_keys())).keys) == 3
    with logged_in(token) as session:
        held = list(session.get_objects({Attribute.CLASS: ObjectClass.PRIVATE_KEY}))
        wanted = {
            Attribute.NEVER_EXTRACTABLE: True,
            Attribute.ALWAYS_SENSITIVE: True,
            Attribute.DECRYPT: False,
            Attribute.LABEL: "qgate",
        }
        assert [{name: each[name] for name in wanted} for each in held] == [wanted] * 2


@pytest.mark.requirement("EVID-010")
def test_a_token_that_cannot_sign_gives_no_record(ledger, state, trust, token, monkeypatch):
    for wrong in ({"label": "other"}, {"module": "/no/such/library.so"}):
        with refused("token_unusable", "plugged in"):
            rotate_key(state, "admin", token.model_copy(update=wrong))
    rotate_key(state, "admin", token)
    for pin, message in (("", "Set QGATE_PKCS11_PIN"), ("0000", "PinIncorrect")):
        monkeypatch.setenv("QGATE_PKCS11_PIN", pin)
        with refused("token_unusable", message):
            record(ledger)
    assert verify_log(state, trust).kinds == {"log_created": 1, "key_rotated": 1}


@pytest.mark.requirement("EVID-010")
def test_a_signature_from_the_wrong_key_in_a_token_is_never_used(token):
    mixed_up = generate_in(token).model_copy(update={"public_key": FIRST.public.raw.hex()})
    words = f"gave a signature that is not key {FIRST.public.id[:16]}'s"
    with logged_in(token) as session, refused("token_unusable", words):
        signer_in(session, mixed_up).sign(b"an entry")


@pytest.mark.requirement("EVID-018")
def test_every_reader_marks_the_entries_that_verification_distrusts(ledger, state, tmp_path):
    (stolen,) = state.own_keys()
    _, doubtful = record(ledger), record(ledger)
    successor = mark_compromised(state, "admin", stolen.id, doubtful.index)
    record(ledger)
    trust = Trust([successor], allow_compromised=True)
    export_bundle(state, tmp_path / "b.zip", "admin", Selection())

    assert verify_log(state, trust).distrusted == (range(2, 3),)
    with view_log(state) as log, open_bundle(tmp_path / "b.zip", trust) as bundle:
        for listed in ([each.entry for each in log.entries()], bundle.entries()):
            assert [entry.index for entry in listed if entry.compromised] == [2]
    listed = json_lines(qgate("log", "list", "--json"))
    assert [line["index"] for line in listed if line["compromised"]] == [2]
    assert qgate("log", "list").stdout.count("COMPROMISED KEY") == 1
    assert "compromised key" in qgate("log", "show", doubtful.id).stderr
    refusal = qgate("replay", doubtful.id)
    assert (refusal.exit_code, "compromised from entry 2" in refusal.stdout) == (1, True)
    assert "recorded fail" in qgate("replay", doubtful.id, "--allow-compromised").stdout
