"""The public `Ledger.record_decision` signs only what the gate gives."""

import pickle
from functools import cache

import numpy as np
import pytest

from device_io.profiles import load_profile
from device_io.recording import Channel, Recording
from device_io.simulator import Scene, simulate
from qgate import Assessment, assess, load_policy
from qgate.catalog.model_files import load_model
from qgate.evidence.formats.decision import SignedDecision
from tests.command import json_lines, qgate
from tests.evidence.clinic import kinds, refused

pytestmark = pytest.mark.requirement("EVID-019")


@cache
def heart():
    return simulate(Scene(duration_s=10)).recording.samples


def log_bare(ledger, samples, assessment, policy="screening"):
    recording = Recording.from_array(samples, 2000)
    return ledger.record_decision(recording, assessment, load_policy(policy), load_model())


def replayed(record):
    return json_lines(qgate("replay", record.id, "--json"))[0]["outcome"]


def test_another_takes_pass_is_refused_for_silence(ledger):
    with refused("wrong_assessment", "its verdict is 'pass', and they give 'fail'"):
        log_bare(ledger, np.zeros_like(heart()), assess(heart(), 2000))
    assert kinds(ledger.state) == ["log_created"]


@pytest.mark.parametrize(
    "edit", [{"verdict": "pass"}, {"reasons": ()}, {"snr_db": 30.0}, {"selected_sensor": "9"}]
)
def test_an_edited_assessment_is_refused(ledger, edit):
    short = heart()[:4000]
    with refused("wrong_assessment", f"its {next(iter(edit))} is"):
        log_bare(ledger, short, assess(short, 2000).model_copy(update=edit))


def test_a_screening_pass_is_refused_under_the_timing_policy(ledger):
    passed = assess(heart(), 2000)
    assert passed.verdict == "pass"
    with refused("wrong_assessment", "do not give this assessment"):
        log_bare(ledger, heart(), passed, "timing")


def test_a_figure_from_another_cpu_is_accepted_and_the_ledgers_own_is_signed(ledger):
    ours = assess(heart(), 2000)
    record = log_bare(ledger, heart(), ours.model_copy(update={"snr_db": ours.snr_db + 0.01}))
    assert (SignedDecision(record.entry).assessment, replayed(record)) == (ours, "identical")


@pytest.mark.parametrize("device", ["patch-6", "ring"])
def test_bare_samples_are_logged_with_the_channels_of_a_built_in_device(ledger, device):
    channels = load_profile(device).channels
    scene = Scene(channels, duration_s=10, source_mm=(90, 40), background=0.06)
    samples = simulate(scene).recording.samples
    sent = assess(samples, 2000, device=device).model_dump_json()
    assert sent != assess(samples, 2000).model_dump_json()

    record = log_bare(ledger, samples, Assessment.model_validate_json(sent))

    signed = SignedDecision(record.entry)
    assert (signed.assessment.model_dump_json(), signed.recording.channels) == (sent, channels)
    assert replayed(record) == "identical"


def test_channels_that_the_caller_named_are_never_replaced(ledger):
    samples = simulate(Scene(load_profile("ring").channels, duration_s=3)).recording.samples
    named = tuple(Channel(name=f"mine {n}") for n in range(samples.shape[1]))
    assessment = assess(samples, 2000, device="ring")
    with refused("wrong_assessment", "with the device's channels"):
        ledger.record_decision(
            Recording(samples, 2000, named), assessment, load_policy(), load_model()
        )


def test_bare_samples_are_logged_with_the_channels_of_the_callers_own_profile(ledger):
    channels = (
        Channel(name="room", role="ambient"),
        Channel(name="left", position_mm=(30, 0)),
        Channel(name="lead", role="ecg"),
        Channel(name="right", position_mm=(-30, 0)),
        Channel(name="finger", role="ppg", tolerance_s=0.05),
    )
    own = load_profile("patch-6").model_copy(update={"name": "ours", "channels": channels})
    samples = simulate(Scene(channels, duration_s=10)).recording.samples
    assessment = pickle.loads(pickle.dumps(assess(samples, 2000, device=own)))
    assert assessment == Assessment.model_validate_json(assessment.model_dump_json())

    record = log_bare(ledger, samples, assessment)

    signed = SignedDecision(record.entry)
    assert (signed.assessment, signed.recording.channels) == (assessment, channels)
    assert (assessment.verdict, replayed(record)) == ("pass", "identical")
