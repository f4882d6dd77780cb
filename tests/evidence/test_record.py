import hashlib
import io
import json
import struct
from base64 import b64decode
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from device_io.errors import InputError
from device_io.files import read_recording
from device_io.recording import Recording
from qgate.evidence.errors import VerificationError
from qgate.evidence.formats.attachments import canonical_samples, selected_audio
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.ledger import Ledger
from qgate.evidence.verification.entry import verify_record
from qgate.evidence.verification.log import verify_log
from qgate.evidence.verification.reader import read_log
from qgate.evidence.verification.record import match_recording
from tests.evidence.clinic import decision, judged, kinds, record, refused, sign


@pytest.mark.requirement("EVID-001")
def test_a_record_says_what_was_decided_on_what_and_by_what(signed, trust):
    recording, assessment, policy, model = decision(0)
    entry = verify_record(signed.envelope, trust.keys)
    samples = b"".join(struct.pack("<d", value) for value in recording.samples[:, 0])
    assert entry.digests == {
        "samples": hashlib.sha256(samples).hexdigest(),
        "audio": hashlib.sha256(signed.audio).hexdigest(),
    }
    assert entry.predicate["assessment"] == json.loads(assessment.model_dump_json())
    assert entry.predicate["policy"] == json.loads(policy.model_dump_json())
    assert entry.predicate["model"]["sha256"] == model.manifest.sha256
    assert entry.predicate["model"]["manifest_sha256"] == model.manifest_sha256
    assert entry.predicate["recording"]["origin"]["kind"] == "simulated"
    assert entry.predicate["software"]["numpy"] == np.__version__
    assert (entry.subject, entry.predicate["site"], entry.actor) == ("A", "mitral", "nurse")
    assert entry.time == "2030-01-01T00:00:02.000000Z"
    assert signed.id == hashlib.sha256(b"\0" + signed.envelope).hexdigest()[:32]


@pytest.mark.requirement("EVID-001")
@pytest.mark.parametrize(
    "samples",
    [np.zeros(8000), np.zeros(0), np.full(8000, np.nan), np.full((8000, 2), np.inf), np.ones(3)],
    ids=["silent", "empty", "nan", "infinite", "short"],
)
def test_a_useless_recording_is_recorded_as_a_fail(ledger, trust, samples):
    signed = ledger.record_decision(*judged(Recording.from_array(samples, 2000)))
    assert verify_record(signed.envelope, trust.keys).predicate["assessment"]["verdict"] == "fail"
    assert signed.audio is None
    assert verify_log(ledger.state, trust).kinds["decision"] == 1


@pytest.mark.requirement("EVID-001")
def test_layout_and_kind_of_nan_do_not_change_the_digest():
    plain = np.array([[1.0, np.nan], [-0.0, 4.0]])
    odd = np.asfortranarray([[1.0, -np.nan], [-0.0, 4.0]]).astype(">f4")
    expected = bytes.fromhex("000000000000f03f 000000000000f87f 0000000000000080 0000000000001040")
    recording = Recording.from_array(plain, 2000)
    for samples in (plain, odd):
        assert bytes(canonical_samples(replace(recording, samples=samples))) == expected


@pytest.mark.requirement("EVID-001")
@pytest.mark.parametrize(("peak", "divisor"), [(0.25, 1), (30000.0, 2**15), (2.0**900, 2.0**901)])
def test_the_audio_is_the_selected_sensors_window(peak, divisor):
    samples = np.zeros((4000, 2))
    samples[1000:3000, 1] = np.linspace(-1, 1, 2000).round(3).astype("f4").astype("f8") * peak
    chosen = decision(0)[1].model_copy(update={"selected_sensor": "2"})
    wav = selected_audio(Recording.from_array(samples, 2000), chosen)
    heard, rate_hz = soundfile.read(io.BytesIO(wav))
    assert rate_hz == 2000
    np.testing.assert_allclose(heard, samples[1000:3000, 1] / divisor, rtol=1e-7)


@pytest.mark.requirement("EVID-002")
def test_no_byte_of_a_record_can_change(signed, trust):
    data = signed.envelope
    changed = [data[:n] + bytes([data[n] ^ 1]) + data[n + 1 :] for n in range(len(data))]
    # The last digit before each padding has spare bits, which a base64 decoder ignores.
    for n in (data.index(b'","payloadType') - 2, data.rindex(b"==") - 1):
        changed += [data[:n] + bytes([b]) + data[n + 1 :] for b in range(256) if b != data[n]]
    changed += [data + b"\n", b" " + data, data[:-1], b"\xef\xbb\xbf" + data, b"", b"[" * 10**5]
    for each in changed:
        with pytest.raises(VerificationError):
            verify_record(each, trust.keys)


@pytest.mark.requirement("EVID-002")
@pytest.mark.parametrize("copies", [0, 2])
def test_signatures_cannot_be_removed_or_repeated(signed, trust, copies):
    envelope = Envelope.parse(signed.envelope)
    with pytest.raises(VerificationError, match="signature"):
        verify_record(
            replace(envelope, signatures=envelope.signatures * copies).to_bytes(), trust.keys
        )


@pytest.mark.requirement("EVID-002")
def test_a_key_hint_earns_no_trust(signed, trust, tmp_path):
    forged = record(Ledger(tmp_path / "other")).envelope
    hint = Envelope.parse(forged).signatures[0].key_id
    with pytest.raises(VerificationError, match="did not bring"):
        verify_record(forged, trust.keys)
    with pytest.raises(VerificationError, match="does not match"):
        verify_record(forged.replace(hint.encode(), trust.keys[0].id.encode()), trust.keys)


@pytest.mark.requirement("EVID-001", "EVID-002")
def test_no_byte_of_the_source_file_can_change(ledger, trust, tmp_path):
    path = tmp_path / "Jane Doe.wav"
    soundfile.write(path, decision(0)[0].samples[:100], 2000)
    signed = ledger.record_decision(*judged(read_recording(path)))
    entry, data = verify_record(signed.envelope, trust.keys), path.read_bytes()
    assert match_recording([entry], path) == (entry, "file-1")
    assert b"Jane" not in b64decode(json.loads(signed.envelope)["payload"])
    for n in range(len(data)):
        path.write_bytes(data[:n] + bytes([data[n] ^ 1]) + data[n + 1 :])
        with pytest.raises(VerificationError):
            match_recording([entry], path)


@pytest.mark.requirement("EVID-002")
def test_a_take_with_no_file_is_matched_by_its_samples_and_rate(signed, trust, tmp_path):
    entry, path = verify_record(signed.envelope, trust.keys), tmp_path / "copy.wav"
    samples = decision(0)[0].samples
    soundfile.write(path, samples, 2000, subtype="DOUBLE")
    assert match_recording([entry], path) == (entry, "samples")
    np.save(tmp_path / "no_rate.npy", samples)
    assert match_recording([entry], tmp_path / "no_rate.npy") == (entry, "samples")
    with refused("wrong_recording", "copy.wav is not what was judged"):
        match_recording([replace(entry, digests={**entry.digests, "file-1": ""})], path)
    for wrong, rate_hz in ((samples, 4000), (-samples, 2000), (samples.reshape(-1, 2), 2000)):
        soundfile.write(path, wrong, rate_hz, subtype="DOUBLE")
        with refused("wrong_recording", hashlib.sha256(path.read_bytes()).hexdigest()[:16]):
            match_recording([entry], path)


@pytest.mark.requirement("EVID-004")
def test_samples_of_several_parts_come_back_bit_for_bit(ledger):
    samples = np.random.default_rng(0).standard_normal((300_000, 2))
    samples[:3, 0] = np.nan, -np.inf, -0.0
    signed = sign(ledger, Recording.from_array(samples, 2000), *decision(0)[1:])
    with read_log(ledger.state) as log:
        assert log.attachment(signed.entry, "samples") == samples.tobytes()


@pytest.mark.requirement("EVID-016")
@pytest.mark.parametrize(
    "labels",
    [
        {"subject": ""},
        {"subject": "x" * 257},
        {"site": "a\x1b[2J"},
        {"actor": "\udcff"},
        {"covariates": {"bmi": float("nan")}},
        {"covariates": {"seen": object()}},
        {"covariates": {"\udcff": 1}},
    ],
)
def test_what_cannot_be_signed_is_refused_and_nothing_is_logged(ledger, labels):
    with pytest.raises(InputError):
        record(ledger, **labels)
    assert kinds(ledger.state) == ["log_created"]
