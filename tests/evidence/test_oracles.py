"""Other people's verifiers accept what qgate writes, and refuse it once it is altered."""

import json
import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from securesystemslib import dsse, exceptions
from securesystemslib.signer import SSlibKey

from qgate.evidence.export import export_bundle
from qgate.evidence.formats.checkpoint import verifier_key
from qgate.evidence.formats.events import Selection
from qgate.evidence.key_rotation import rotate_key
from tests.evidence.clinic import checkpoint, entries, record

pytestmark = pytest.mark.requirement("EVID-003")

HERE = Path(__file__).parent
DEBIAN_GOPATH = Path("/usr/share/gocode")


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs OpenSSL 3")
def test_openssl_alone_verifies_a_record_as_the_docs_say(signed, trust, tmp_path):
    page = (HERE.parents[1] / "docs" / "evidence-formats.md").read_text(encoding="utf-8")
    (script,) = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    (tmp_path / "key.pem").write_text(trust.keys[0].pem)
    (tmp_path / "record.dsse.json").write_bytes(signed.envelope)
    assert run("sh", "-ec", script, cwd=tmp_path).stdout == "Signature Verified Successfully\n"
    (tmp_path / "record.dsse.json").write_bytes(signed.envelope.replace(b"eyJ", b"eyK", 1))
    assert run("sh", "-ec", script, cwd=tmp_path).stdout == "Signature Verification Failure\n"


def test_securesystemslib_verifies_a_decision_and_a_rotation(state, signed, trust):
    keys = [
        SSlibKey.from_crypto(load_pem_public_key(key.pem.encode()), keyid=key.id)
        for key in (*trust.keys, rotate_key(state, "admin", None))
    ]
    for data, signatures in ((signed.envelope, 1), (entries(state)[-1].envelope, 2)):
        envelope = dsse.Envelope.from_dict(json.loads(data))
        assert len(envelope.verify(keys, signatures)) == signatures
        envelope.payload += b" "
        with pytest.raises(exceptions.VerificationError):
            envelope.verify(keys, 1)


@pytest.fixture
def sumdb(tmp_path):
    if not (shutil.which("go") and (DEBIAN_GOPATH / "src/golang.org/x/mod").is_dir()):
        pytest.skip("needs Go and Debian's golang-golang-x-mod-dev")
    offline = {"GO111MODULE": "off", "GOPATH": str(DEBIAN_GOPATH), "GOCACHE": str(tmp_path / "go")}
    built = run(
        "go", "build", "-o", tmp_path / "sumdb", cwd=HERE / "sumdb", env=os.environ | offline
    )
    assert built.returncode == 0, built.stderr
    return tmp_path / "sumdb"


def test_go_accepts_checkpoints_and_proofs(sumdb, ledger, state, records, trust, tmp_path):
    kept, folder = checkpoint(state), tmp_path / "unpacked"
    (tmp_path / "kept.txt").write_bytes(kept.text.encode())
    new_key = rotate_key(state, "admin", None)
    for _ in range(4):
        record(ledger, subject="B")
    export_bundle(state, tmp_path / "b.zip", "admin", Selection(subject="B"), kept=[kept])
    with zipfile.ZipFile(tmp_path / "b.zip") as archive:
        archive.extractall(folder)
    new, old = (verifier_key(kept.origin, key) for key in (new_key, *trust.keys))

    assert run(sumdb, folder, new, tmp_path / "kept.txt", old).stdout == "10 of 13, extending 7\n"
    assert "no verifiable signatures" in run(sumdb, folder, old, tmp_path / "kept.txt", old).stderr
    lines = folder / "entries.jsonl"
    lines.write_text(lines.read_text().replace('"index":4', '"index":3'))
    assert (
        "invalid transparency proof" in run(sumdb, folder, new, tmp_path / "kept.txt", old).stderr
    )
