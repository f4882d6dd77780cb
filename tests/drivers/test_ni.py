import ctypes.util

import pytest
from nidaqmx.constants import AcquisitionType, Coupling

from device_io.drivers import capture
from device_io.errors import DeviceError, InputError
from device_io.profiles import load_profile
from tests.command import json_lines, logged, qgate
from tests.drivers.rigs.ni_server import ArrayRig, PatchRig

COUPLING = 0x64


def fault_of(profile):
    with pytest.raises(DeviceError) as caught:
        capture(profile, 0.1)
    return caught.value.code


@pytest.mark.requirement("DEV-001")
def test_both_modules_share_one_continuous_task_that_is_released(set_up):
    rig = set_up(PatchRig)
    capture(rig.profile, 0.1)

    task = rig.server.last_task
    assert task.inputs == [f"cDAQ1Mod{m}/ai{n}" for m in (1, 2) for n in range(3)]
    assert task.ranges == {(-30, 30)}
    assert task.attributes[COUPLING] == Coupling.AC.value
    assert task.timing.sample_mode_raw == AcquisitionType.CONTINUOUS.value
    assert rig.server.tasks == {}


@pytest.mark.requirement("DEV-001")
def test_the_array_runs_on_its_own_clock_from_the_start_of_a_frame(set_up):
    rig = set_up(ArrayRig)
    take = capture(rig.profile, 0.1)

    task = rig.server.last_task
    assert (task.timing.source, task.timing.rate, task.trigger) == (
        "/Dev1/PFI0",
        8000,
        "/Dev1/PFI1",
    )
    assert (take.rate_hz, take.origin.device.reported_rate_hz) == (1000, None)


@pytest.mark.requirement("DEV-004")
def test_the_record_holds_the_rate_read_back_and_the_modules_identities(set_up):
    rig = set_up(PatchRig)
    settings = (f"--set={setting}" for setting in (*rig.settings, "rate_hz=5000"))
    qgate("record", "--device", "patch-6", *settings, "--seconds", 1)
    recording = logged("decision")[0]["recording"]
    device = recording["origin"]["device"]
    assert rig.server.last_task.timing.rate == 5000
    assert recording["rate_hz"] == device["reported_rate_hz"] == 5120
    assert device["instruments"] == [
        {
            "product": "NI 9232",
            "serial": serial,
            "firmware": None,
            "calibrated_on": "2024-08-31",
            "calibration_due": "2026-02-28",
        }
        for serial in ("01A2B3C0", "01A2B3C1")
    ]


@pytest.mark.requirement("DEV-004")
@pytest.mark.parametrize(
    ("calibrated", "is_overdue"), [((2001, 1, 1), True), ((2900, 1, 1), False), ((0, 0, 0), False)]
)
def test_an_overdue_calibration_is_shown(calibrated, is_overdue, set_up):
    rig = set_up(PatchRig)
    rig.server.calibrated = calibrated

    result = qgate(
        "record", "--device", "patch-6", *(f"--set={s}" for s in rig.settings), "--seconds", 1
    )

    assert result.stdout.startswith("FAIL")
    assert ("calibration of the NI 9232 is overdue since 2002-07-01" in result.stderr) is is_overdue
    assert ("overdue" in result.stderr) is is_overdue


@pytest.mark.requirement("DEV-005")
def test_a_device_that_ni_only_simulates_is_marked_so(set_up):
    rig = set_up(PatchRig)
    rig.server.is_simulated = True
    assert capture(rig.profile, 0.1).origin.kind == "simulated"


@pytest.mark.requirement("DEV-006")
def test_nothing_starts_while_excitation_is_on(set_up):
    rig = set_up(PatchRig)
    rig.server.excitation_is_stuck_on = True

    assert fault_of(rig.profile) == "excitation_on"
    assert rig.server.last_task.started is None


@pytest.mark.requirement("DEV-002")
def test_a_take_in_progress_is_not_taken_over(set_up):
    rig = set_up(PatchRig)
    faults = []

    def try_a_second_take(_remaining_s):
        if not faults:
            faults.append(fault_of(rig.profile))

    assert capture(rig.profile, 2.5, on_progress=try_a_second_take).duration_s == 2.5
    assert faults == ["busy"]


@pytest.mark.requirement("DEV-002")
def test_a_missing_module_and_a_stopped_server_are_named(set_up):
    rig = set_up(PatchRig)
    assert fault_of(rig.profile.with_settings(['inputs=["Dev9/ai0:5"]'])) == "not_found"
    rig.close()
    assert fault_of(rig.profile) == "unplugged"


@pytest.mark.requirement("DEV-002")
def test_with_no_target_the_local_driver_is_tried():
    if ctypes.util.find_library("nidaqmx") or ctypes.util.find_library("nicaiu"):
        pytest.skip("NI-DAQmx is installed here")
    with pytest.raises(DeviceError, match="NI-DAQmx is not installed"):
        capture(load_profile("patch-6"), 0.1)


@pytest.mark.requirement("DEV-008")
@pytest.mark.parametrize(
    ("device", "setting", "message"),
    [
        ("patch-6", 'inputs=["Dev1/ai0"]', "each of 6 channels; got 1"),
        ("array-48", "slots=4", "each of 49 channels; got 25"),
        ("patch-6", "range_v=wide", "range_v: should be a valid number"),
    ],
)
def test_settings_that_do_not_fit_are_refused_before_connecting(device, setting, message):
    with pytest.raises(InputError, match=message):
        capture(load_profile(device).with_settings([setting]), 0.1)


@pytest.mark.requirement("DEV-007")
def test_a_probe_lists_the_modules_and_starts_nothing(set_up):
    rig = set_up(PatchRig)
    [line] = json_lines(qgate("devices", "--device", "patch-6", "--set", rig.settings[0], "--json"))

    assert line["attached"][1] == {
        "address": "cDAQ1Mod2",
        "description": "NI 9232, serial 01A2B3C1, calibration due 2026-02-28",
    }
    assert rig.server.last_task is None
