"""Which operator needs help, and with what."""

import json

import pytest

from tests.programme.clinics import run, take

pytestmark = pytest.mark.requirement("AUD-003")


def figures(ledger, *options, **operators):
    """Each operator has a word for each patient, with a sign for each take."""
    for name, patients in operators.items():
        for number, signs in enumerate(patients.split()):
            for sign in signs:
                verdict = "pass" if sign == "+" else "fail"
                take(ledger, f"{name}-{number}", verdict=verdict, actor=name)
    return run("stats", "--state", ledger.state.folder, *options).stdout


def test_an_operator_at_10_of_25_beside_one_at_16_of_16_is_named(north):
    said = figures(north, "--json", ana="++++ " * 4, ben="------- ++++ --+-+--- -+++-+")
    (cohort,) = json.loads(said)["cohorts"]
    (alert,) = cohort["alerts"]
    assert (alert["code"], alert["group"]) == ("operator_struggles", "ben")
    assert "too faint" in alert["message"]
    found = [(each["group"], each["reason"], each["takes"]) for each in cohort["operator_reasons"]]
    assert found == [("ben", "low_snr", 15)]
    page = figures(north, "--format", "html")
    assert ("Too faint 15" in page, "Welch" in page, "Pearson" in page) == (True, False, False)


def test_one_hard_patient_does_not_name_their_operator(north):
    said = figures(north, "--json", ana="++++ " * 4, ben="------------ ++++ ++-++ ++++")
    assert json.loads(said)["cohorts"][0]["alerts"] == []
