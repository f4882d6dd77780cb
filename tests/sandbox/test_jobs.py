import io
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

from device_io.errors import InputError
from device_io.files import read_recording
from device_io.profiles import load_profile
from device_io.recording import Recording
from qgate.evidence.view import view_log
from qgate.library import assess_recording
from qgate.reports.checking import check_decision
from qgate.reports.decision.page import decision_page
from tests.files import layouts
from tests.files.samples import SAMPLES, WRITERS, save_phone
from validation.studies.live.following import Follower, until

pytestmark = pytest.mark.requirement("SANDBOX-005")


def wav(samples, rate_hz=5120):
    file = io.BytesIO()
    soundfile.write(file, samples, rate_hz, format="WAV")
    return file.getvalue()


def unconfined(workers, recording):
    return assess_recording(recording, workers.policy, workers.model)


# Those that need a library, or a part of one, that no other format loads.
LAYOUTS = ["AcqKnowledge file", "- Excel", "OpenSignals", "OpenSignals HDF5", "- Octave"]
FORMATS = WRITERS | {"WebM": lambda path: save_phone(path, "webm", "libopus")}
FORMATS |= {case: lambda p, c=case: layouts.WRITERS[c](p, *SAMPLES[:4000].T) for case in LAYOUTS}


@pytest.mark.parametrize("case", FORMATS)
def test_every_format_reads_as_it_does_outside(workers, case, tmp_path):
    path = tmp_path / "take"
    FORMATS[case](path)
    expected = read_recording(path)

    if len(list(tmp_path.iterdir())) > 1:  # A WFDB record, whose data files an upload cannot bring.
        assert workers.assess_file(path.read_bytes()).exception().code == "not_found"
        return
    recording, assessment = workers.assess_file(path.read_bytes()).result()

    np.testing.assert_array_equal(recording.samples, expected.samples)
    assert (recording.rate_hz, recording.channels) == (expected.rate_hz, expected.channels)
    assert recording.origin == expected.origin
    assert assessment == unconfined(workers, expected)


def test_rate_channels_and_profile_are_applied(workers, take):
    file, profile = io.BytesIO(), load_profile("patch-6")
    np.save(file, np.column_stack([take.samples[:, 0], take.samples]))

    recording, assessment = workers.assess_file(
        file.getvalue(), rate_hz=5120, channels="2-7", profile=profile
    ).result()

    assert (recording.channels, recording.origin.profile) == (profile.channels, profile.stamp)
    assert assessment == unconfined(workers, take)
    assert assessment.verdict == "pass"


@pytest.mark.parametrize(
    ("upload", "options", "code"),
    [
        (b"", {}, "empty"),
        (bytes(500), {}, "unknown_format"),
        (b"record 1 2000 100\nother.dat 16\n", {}, "not_found"),
        (wav(np.zeros(9)), {"rate_hz": 4000}, "contradictory_rate"),
    ],
)
def test_bad_input_is_the_callers_fault_and_costs_no_worker(workers, upload, options, code):
    before = workers.pids
    with pytest.raises(InputError) as caught:
        workers.assess_file(upload, **options).result()
    assert caught.value.code == code
    assert tempfile.gettempdir() not in caught.value.message
    assert set(before) <= set(workers.pids)


def test_no_upload_stays_on_disk(workers, take):
    workers.assess_file(wav(take.samples)).result()
    workers.assess_file(b"RIFF....WAVE").exception()
    left = [path for path in Path(f"/proc/{workers.pids[0]}/cwd").rglob("*") if path.is_file()]
    assert left == []


@pytest.mark.parametrize(
    "change",
    [np.float32, np.asfortranarray, lambda x: x[:0], lambda x: np.where(x > 0.09, np.nan, x)],
    ids=["single precision", "column order", "no frames", "missing samples"],
)
def test_a_recording_gets_the_librarys_verdict(workers, take, change):
    recording = replace(take, samples=change(take.samples))
    assert workers.assess(recording).result() == unconfined(workers, recording)


def test_looks_are_those_that_the_studies_measure(workers, take):
    follower, update = Follower(workers.policy, workers.model), None
    for time_s in (0.1, 9, 12):
        expected = follower.look(until(take, time_s), update)
        update = workers.look(until(take, time_s), update).result()
        assert update == expected
    assert update.may_end


def test_a_decision_is_replayed_and_drawn(workers, ledger, take):
    one = Recording.from_array(take.samples[:, 5], take.rate_hz)
    assessment = workers.assess(one).result()
    record = ledger.record_decision(one, assessment, workers.policy, workers.model)
    with view_log(ledger.state) as log:
        entry = record.entry
        samples = log.attachment(entry, "samples")
        case = check_decision(log, record.id, ledger.state.own_keys())

    same = workers.replay(entry, samples).result()
    silent = workers.replay(entry, bytes(len(samples))).result()

    assert (same.outcome, same.assessment, same.software) == ("identical", assessment, ())
    assert silent.outcome == "different"
    assert ("verdict", "fail") in [(each.field, each.replayed) for each in silent.differences]
    assert workers.decision_page(case).result() == decision_page(case)
