import hashlib
import json
import shutil
import subprocess
import threading
from base64 import b64decode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from qgate.evidence.formats.examination import Protocol
from qgate.evidence.ledger import Ledger
from qgate.evidence.verification.entry import verify_record
from qgate.programme.delivery import fhir
from tests.evidence.clinic import entries, sql
from tests.evidence.test_view import distrust_from, flip_a_bit
from tests.programme.clinics import run, take

pytestmark = pytest.mark.requirement("PROG-008")


@pytest.fixture
def ledger(state_dir):
    return Ledger(state_dir)


def deliver(to, *options, code=0):
    return json.loads(run("deliver", "--to", to, "--json", *options, code=code).stdout)


def collect(folder):
    """Take the files away, as the next system may."""
    found = {path.name: path.read_bytes() for path in sorted(folder.glob("[!.]*"))}
    for name in found:
        (folder / name).unlink()
    return found


def told(folder, code=0):
    """Deliver, and give what each description that arrives says."""
    deliver(folder, code=code)
    said = (json.loads(v) for name, v in collect(folder).items() if name.endswith(".json"))
    return sorted((each["subject"], each["status"]) for each in said)


def test_only_passed_real_unvoided_takes_arrive_and_only_once(ledger, tmp_path):
    good = take(ledger, "P-7", seed=9000)
    take(ledger, "P-8", seed=9000)
    take(ledger, verdict="fail")
    take(ledger, kind="simulated")
    take(ledger, kind="replayed")
    ledger.void(take(ledger).id, "practice")
    take(ledger, "P-9")
    run("log", "erase", "--subject", "P-9", "--yes")
    duplicate, erased = deliver(tmp_path)["held_back"]
    assert (good.id in duplicate, "erased" in erased) == (True, True)

    (name, description), (wav, audio) = collect(tmp_path).items()
    said = json.loads(description)
    assert (name.endswith(f"Z_P-7_mitral_{good.id[:12]}.json"), audio) == (True, good.audio)
    assert said["audio"] == {"file": wav, "sha256": hashlib.sha256(audio).hexdigest()}
    assert verify_record(said["signed_record"].encode(), ledger.state.own_keys()).id == good.id
    assert (deliver(tmp_path)["takes"], collect(tmp_path)) == (0, {})


@pytest.mark.parametrize(
    ("subject", "shown"),
    [("../../a\\b:c*", "a-b-c"), ("患者-1", "患者-1"), ("é" * 256, "é" * 24), ("..", "unnamed")],
)
def test_names_are_readable_and_safe(ledger, tmp_path, subject, shown):
    take(ledger, subject, site=subject)
    deliver(tmp_path)
    files = collect(tmp_path)
    assert [name.split("_")[1:3] for name in files] == [[shown, shown]] * 2
    assert json.loads(next(iter(files.values())))["subject"] == subject


def test_later_corrections_and_voids_follow_a_take_to_a_folder(ledger, tmp_path):
    examination = ledger.open_examination(Protocol(), "P-1").id
    record = take(ledger, examination=examination)
    deliver(tmp_path)
    stem, seen = next(iter(collect(tmp_path))).removesuffix(".json"), []
    for amend in (
        lambda: ledger.correct(examination, "P-2", "mistyped"),
        lambda: ledger.void(examination, "wrong patient"),
    ):
        amendment = amend().entry
        assert [deliver(tmp_path)["amendments"] for _ in range(2)] == [1, 0]
        ((name, content),) = collect(tmp_path).items()
        assert name == f"{stem}.{amendment.kind}-{amendment.index}.json"
        seen.append([json.loads(content)[each] for each in ("record_id", "status", "subject")])
    assert seen == [[record.id, "corrected", "P-2"], [record.id, "void", "P-2"]]


def test_a_duplicate_is_delivered_once_its_original_is_voided(ledger, tmp_path):
    wrong, right = (take(ledger, subject, seed=1) for subject in ("P-1", "P-2"))
    assert deliver(tmp_path)["takes"] == 1
    collect(tmp_path)
    ledger.void(wrong.id, "wrong patient")
    done = deliver(tmp_path)
    assert (done["takes"], done["amendments"]) == (1, 1)
    assert sum(right.id[:12] in name for name in collect(tmp_path)) == 2


def test_of_three_takes_on_one_file_only_one_is_ever_in_use(ledger, tmp_path):
    first, *_ = (take(ledger, subject, seed=1) for subject in ("P-1", "P-2", "P-3"))
    void = ledger.void(first.id, "wrong patient")
    assert told(tmp_path) == [("P-2", "final")]
    distrust_from(ledger.state, void.index)
    assert told(tmp_path) == [("P-1", "final"), ("P-2", "void")]


def test_a_correction_that_makes_a_delivered_take_a_duplicate_withdraws_it(ledger, tmp_path):
    first, second = (take(ledger, subject, seed=1) for subject in ("P-7", "p-7"))
    assert told(tmp_path) == [("P-7", "final"), ("p-7", "final")]
    ledger.correct(first.id, "P-8", "mistyped")
    assert told(tmp_path) == [("P-8", "corrected"), ("p-7", "void")]
    ledger.void(first.id, "wrong patient")
    deliver(tmp_path)
    assert second.audio in collect(tmp_path).values()


def test_an_erased_patient_is_not_delivered_under_another_spelling(ledger, tmp_path):
    take(ledger, "P-7")
    take(ledger, "p-7")
    run("log", "erase", "--subject", "P-7", "--yes")
    assert told(tmp_path) == []


@pytest.mark.parametrize("damaged", [0, 1])
def test_a_damaged_take_or_void_is_named_and_holds_back_no_other(ledger, tmp_path, damaged):
    index = (record := take(ledger, "P-1"), ledger.void(record.id, "practice"))[damaged].index
    take(ledger, "P-2")
    flip_a_bit(ledger.state, index)
    assert told(tmp_path, code=1) == [("P-2", "final")]
    (failed,) = deliver(tmp_path, code=1)["failed"]
    assert failed.startswith(f"record {record.id}: entry {index}:")


def test_a_distrusted_correction_is_outranked_by_the_subject_that_was_signed(ledger, tmp_path):
    record = take(ledger, "P-1")
    deliver(tmp_path)
    first = ledger.correct(record.id, "P-2", "mistyped")
    deliver(tmp_path)
    ledger.correct(record.id, "P-3", "mistyped")
    distrust_from(ledger.state, first.index)
    deliver(tmp_path)
    (latest,) = tmp_path.glob(f"*.correction-{first.index + 1}.json")
    assert json.loads(latest.read_bytes())["subject"] == "P-1"


@pytest.mark.parametrize("harm", ["distrust", "decay"])
def test_a_void_is_passed_on_whatever_became_of_the_take(ledger, tmp_path, harm):
    record = take(ledger)
    assert told(tmp_path) == [("P-1", "final")]
    if harm == "distrust":
        distrust_from(ledger.state, record.index)
    else:
        sql(ledger.state, "DELETE FROM blobs")
    ledger.void(record.id, "wrong patient")
    assert told(tmp_path) == [("P-1", "void")]


@pytest.mark.requirement("EVID-015")
def test_a_journal_of_release_1_1_0_carries_on_with_nothing_sent_twice(state_dir, tmp_path):
    released = Path(__file__).with_name("delivered_1_1_0")
    shutil.copytree(released / "state", state_dir)
    next(state_dir.glob("keys/*")).chmod(0o600)  # Git does not keep this.
    (state_dir / "deliveries").mkdir()
    name = hashlib.sha256(bytes(tmp_path.resolve())).hexdigest()[:16]
    shutil.copy(released / "journal.sqlite", state_dir / "deliveries" / f"{name}.sqlite")
    (tmp_path / f".qgate-{next(state_dir.glob('keys/*')).name[:8]}").mkdir()
    assert told(tmp_path) == []
    (original,) = entries(Ledger(state_dir).state, subject="P-4")
    Ledger(state_dir).void(original.id, "wrong patient")
    assert told(tmp_path) == [("P-4", "void"), ("P-5", "final")]


def test_a_take_on_a_compromised_key_is_held_back(ledger, tmp_path):
    doubtful = take(ledger)
    run("keys", "compromised", ledger.state.own_keys()[0].id, "--from", doubtful.index)
    assert "compromised" in deliver(tmp_path)["held_back"][0]
    assert collect(tmp_path) == {}


def test_after_a_restore_the_journal_skips_nothing_and_repeats_nothing(ledger, tmp_path):
    inbox, restored = tmp_path / "inbox", tmp_path / "restored"
    take(ledger)
    run("log", "backup", tmp_path / "backup")
    take(ledger)
    assert deliver(inbox)["takes"] == 2
    run("log", "restore", tmp_path / "backup", "--state", restored)
    shutil.copytree(ledger.state.folder / "deliveries", restored / "deliveries")
    for _ in range(3):
        take(Ledger(restored))
    assert deliver(inbox, "--state", restored)["takes"] == 3


def test_an_altered_take_is_reported_and_holds_back_no_other(ledger, tmp_path):
    altered, _ = take(ledger), take(ledger)
    sql(ledger.state, "DELETE FROM blobs WHERE sha256 = ?", altered.entry.digests["audio"])
    for takes in (1, 0):
        done = deliver(tmp_path, code=1)
        assert (done["takes"], altered.id in done["failed"][0]) == (takes, True)


@pytest.fixture(scope="module")
def medplum(node_modules):
    command = ["node", node_modules.parent / "fhir-server.cjs"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            url = f"http://127.0.0.1:{int(server.stdout.readline())}/fhir"
            with httpx.Client(base_url=url, trust_env=False, timeout=120) as client:
                yield client
        finally:
            server.kill()


@pytest.fixture
def server(medplum, monkeypatch):
    """A proxy before Medplum. It answers with each of `faults` first, and None loses the reply."""
    monkeypatch.setattr(fhir, "RETRY_AFTER_S", (0, 0))
    proxy = SimpleNamespace(faults=[], requests=[])

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            proxy.requests.append((self.headers, json.loads(body)))
            status, answer = proxy.faults.pop(0) if proxy.faults else "sound", b"<html>"
            if status in ("sound", None):
                response = medplum.post("", content=body)
                status, answer = status and response.status_code, response.content
            if status:
                self.send_response(status)
                self.send_header("Location", proxy.url)
                self.end_headers()
                self.wfile.write(answer)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listening:
        proxy.url = f"http://127.0.0.1:{listening.server_port}/fhir"
        threading.Thread(target=listening.serve_forever, args=[0.01]).start()
        yield proxy
        listening.shutdown()


def stored(medplum, kind, record=None):
    asked = {"identifier": f"urn:qgate:record|{record.id}"} if record else {"_count": 1000}
    return [each["resource"] for each in medplum.get(kind, params=asked).json().get("entry", ())]


def test_a_fhir_server_gets_each_resource_once_through_faults(ledger, server, medplum, monkeypatch):
    monkeypatch.setenv("QGATE_FHIR_TOKEN", "a-token")
    kinds = ("Observation", "Media", "DocumentReference", "Provenance", "Device")
    before = [len(stored(medplum, kind)) for kind in kinds]
    first, _ = take(ledger), take(ledger)
    server.faults += [503, None, None]
    assert "did not answer" in run("deliver", "--to", server.url, code=2).stderr
    assert [deliver(server.url)["takes"] for _ in range(2)] == [2, 0]
    assert [len(stored(medplum, k)) - n for k, n in zip(kinds, before, strict=True)] == [2] * 5

    (verdict,) = stored(medplum, "Observation", first)
    media = medplum.get(verdict["derivedFrom"][0]["reference"]).json()
    assert b64decode(media["content"]["data"]) == first.audio
    headers, bundle = server.requests[0]
    assert (headers["Authorization"], bundle["type"]) == ("Bearer a-token", "transaction")
    assert all("ifNoneExist" in each["request"] for each in bundle["entry"])


@pytest.mark.parametrize("faults", [[], [None] * 3])
def test_amendments_follow_a_take_to_a_fhir_server_even_if_its_reply_was_lost(
    ledger, server, medplum, faults
):
    record = take(ledger, "P-1")
    server.faults += faults
    run("deliver", "--to", server.url, code=2 if faults else 0)
    ledger.correct(record.id, "P-2", "mistyped")
    deliver(server.url)
    (verdict,) = stored(medplum, "Observation", record)
    assert verdict["subject"]["identifier"]["value"] == "P-2"
    ledger.void(record.id, "wrong patient")
    deliver(server.url)
    (verdict,) = stored(medplum, "Observation", record)
    media = medplum.get(verdict["derivedFrom"][0]["reference"]).json()
    assert (verdict["status"], media["status"]) == ("entered-in-error",) * 2


def test_a_refused_take_stays_in_the_queue_and_holds_back_no_other(ledger, server):
    refused, _ = take(ledger), take(ledger)
    server.faults.append(422)
    done = deliver(server.url, code=1)
    assert (done["takes"], refused.id in done["failed"][0]) == (1, True)
    assert deliver(server.url)["takes"] == 1


@pytest.mark.parametrize("status", [200, 307, 401])
def test_a_sign_in_page_or_a_redirect_is_no_delivery(ledger, server, status):
    take(ledger)
    server.faults.append(status)
    assert f"answered {status}" in run("deliver", "--to", server.url, code=2).stderr
    assert (len(server.requests), deliver(server.url)["takes"]) == (1, 1)


@pytest.mark.parametrize("url", ["http://fhir.invalid/r4", "https://me:secret@fhir.invalid/"])
def test_an_unsafe_address_is_refused_before_anything_is_sent(url):
    with pytest.raises(ValueError, match=r"https://|base address"):
        fhir.FhirDestination(url)
