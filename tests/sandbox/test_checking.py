"""The daemon's checks on a worker's answer."""

import hashlib
import pickle
from dataclasses import replace

import pytest

from device_io.origin import DeviceIdentity, FileReading, Origin
from device_io.profiles import load_profile
from qgate.catalog.model_files import load_model
from qgate.catalog.policy_files import load_policy
from qgate.library import assess_recording
from qgate.service.sandbox.checking import check_assessment, check_origin
from qgate.service.sandbox.messages import AssessedFile, Layout
from qgate.service.sandbox.process import WorkerError
from tests.reports.clinic import take as assessed
from tests.reports.clinic import with_ecg_leads
from tests.sandbox.orders import HANG, order, outcome

pytestmark = pytest.mark.requirement("SANDBOX-003")

SENT = hashlib.sha256(b"sent").hexdigest()


@pytest.fixture(scope="module")
def assessment(take):
    return assess_recording(take, load_policy(), load_model())


def check(assessment, recording, policy=None):
    check_assessment(
        assessment, recording, policy or load_policy(), load_model().manifest.thresholds
    )


def frame(text, claimed_bytes=0, payload=b""):
    sizes = f"struct.pack('<QQ', {len(text)}, {claimed_bytes})"
    return f"import os, struct; os.write(0, {sizes} + {text!r} + {payload!r}); {HANG}"


def test_a_false_answer_is_thrown_away_with_its_worker(rogues, take, assessment):
    layout, _ = Layout.split(take)
    read = AssessedFile(layout=layout, assessment=assessment).model_dump_json().encode()
    answers = [
        frame(pickle.dumps(assessment)),
        frame(b"{}", claimed_bytes=2**60),
        frame(read, 7, bytes(7)),
        frame(read),
    ]
    workers = rogues()
    assert [outcome(order(workers, answer)) for answer in answers] == ["worker_failed"] * 4
    assert outcome(order(workers, "")) == "done"
    assert workers.restarts == 4


@pytest.mark.parametrize(
    "lie",
    [
        {"snr_db": 7.99},
        {"snr_db": None},
        {"cycles": 5},
        {"reasons": ("low_snr",)},
        {"selected_sensor": None},
        {"selected_sensor": "7"},
        {"window_s": (5, 15)},
        {"window_s": None},
        {"sensors": ()},
    ],
    ids=str,
)
def test_a_pass_must_hold_together(take, assessment, lie):
    check(assessment, take)
    with pytest.raises(WorkerError):
        check(assessment.model_copy(update=lie), take)


def as_a_pass(assessment, **changes):
    return assessment.model_copy(update={"verdict": "pass", "reasons": (), **changes})


@pytest.mark.parametrize(
    ("rates_bpm", "reason"),
    [((), "witness_missing"), ((97,), "witness_disagrees"), ((72, 97), "witness_disagrees")],
    ids=["missing", "contradicting", "one of two contradicting"],
)
def test_a_pass_needs_the_ecg_that_its_policy_requires(rates_bpm, reason):
    recording, failed, policy, _ = with_ecg_leads(*rates_bpm)
    assert failed.reasons == (reason,)
    check(failed, recording, policy)
    with pytest.raises(WorkerError, match="what the policy does not"):
        check(as_a_pass(failed), recording, policy)


@pytest.mark.parametrize("rates_bpm", [(), (72, 97)], ids=["invented", "left out"])
def test_the_reference_signals_must_be_those_of_the_recording(rates_bpm):
    one_lead, passed, policy, _ = with_ecg_leads(72)
    assert passed.verdict == "pass"
    check(passed, one_lead, policy)
    with pytest.raises(WorkerError, match="other reference signals"):
        check(passed, with_ecg_leads(*rates_bpm)[0], policy)


def test_a_pass_under_the_timing_policy_needs_its_timing():
    recording, passed, policy, _ = assessed("timing")
    assert passed.verdict == "pass"
    check(passed, recording, policy)
    with pytest.raises(WorkerError, match="what the policy does not"):
        check(as_a_pass(passed, timing=None), recording, policy)


@pytest.mark.parametrize(
    "lie",
    [
        {"kind": "live"},
        {"device": DeviceIdentity(driver="ni-daq")},
        {"file_sha256": ()},
        {"file_sha256": (SENT, "0" * 64)},
        {"profile": load_profile("patch-6").stamp},
        {"reading": FileReading(rate_hz=1, rate_source="header", frames=0, signals=())},
    ],
    ids=lambda lie: next(iter(lie)),
)
def test_the_origin_must_be_what_was_sent(take, lie):
    origin = Origin(kind="file", file_sha256=(SENT,))
    check_origin(replace(take, origin=origin), SENT, None)
    with pytest.raises(WorkerError):
        check_origin(replace(take, origin=origin.model_copy(update=lie)), SENT, None)
