"""From a device's token to the centre and the next system, while the clinic's daemon runs."""

import json

import pytest

from qgate.evidence.ledger import Ledger
from qgate.evidence.view import view_log
from tests.programme.clinics import run
from tests.service.calls import STREAM, heart, ok, raw
from validation.benchmarks.load_daemon import RunningDaemon


def examine(api, subject, gain):
    """The ids of a new examination, and of its first try, which passes."""
    examination = ok(api.post("examinations", json={"subject": subject}))
    labels = {"examination": examination["id"], "site": examination["due"]["site"]}
    instrument = {"instrument": {"product": "Patch", "serial": "SN-7"}}
    take = ok(api.post("streams", json=STREAM | labels | instrument))["id"]
    ok(api.post(f"takes/{take}/samples", params={"offset": 0}, content=raw(heart() * gain)))
    return examination["id"], ok(api.post(f"takes/{take}/finish"))["decision"]["record_id"]


@pytest.mark.requirement("PROG-002", "PROG-008")
def test_an_operators_voids_and_corrections_reach_the_centre_and_the_next_system(
    programme, tmp_path
):
    (folder := tmp_path / "clinic").mkdir()
    inbox, why = tmp_path / "inbox", {"reason": "A slip"}
    with RunningDaemon(folder, "limits.idle_s = 60") as daemon, daemon.client("operator") as api:
        clinic = programme.clinic("North", Ledger(daemon.state.folder))

        def hand_on():
            programme.sync(clinic)
            assert programme.check() == {}
            run("deliver", "--to", inbox, "--state", daemon.state.folder)

        def void(examination):
            ok(api.post(f"records/{examination}/void", json=why))

        def correct(examination, subject):
            ok(api.post(f"records/{examination}/correct", json=why | {"subject": subject}))

        examinations, records = zip(
            *(examine(api, f"P-{n}", 1 - n / 10) for n in range(4)), strict=True
        )
        void(examinations[0])
        correct(examinations[1], "Q-1")
        hand_on()
        void(examinations[2])
        correct(examinations[3], "Q-3")
        hand_on()
        heard = api.get(f"records/{records[1]}/audio").content

    with view_log(programme.copy("North")) as log:
        standings = [log.find(record) for record in records]
    expected = [("P-0", True), ("Q-1", False), ("P-2", True), ("Q-3", False)]
    assert [(each.subject, each.voided) for each in standings] == expected
    figures = programme.figures()
    (cohort,) = figures["cohorts"]
    assert (figures["voided"], cohort["overall"]["total"]) == (2, 2)
    assert any("SN-7" in each["group"] for each in cohort["pass_rates"])

    arrived = (json.loads(path.read_bytes()) for path in inbox.glob("*.json"))
    assert sorted((records.index(e["record_id"]), e["subject"], e["status"]) for e in arrived) == [
        (1, "Q-1", "corrected"),
        (2, "P-2", "final"),
        (2, "P-2", "void"),
        (3, "P-3", "final"),
        (3, "Q-3", "corrected"),
    ]
    assert [path.read_bytes() for path in inbox.glob("*_Q-1_*.wav")] == [heard]
