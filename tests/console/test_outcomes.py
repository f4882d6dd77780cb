"""A clinic's own outcomes, and its sensor alerts."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from qgate.evidence.examination import Protocol
from qgate.evidence.ledger import Ledger
from tests.evidence.clinic import sign
from tests.programme.clinics import take
from tests.reports.clinic import MARKUP, staged
from tests.reports.reading import Page
from validation.benchmarks.load_daemon import RunningDaemon

pytestmark = pytest.mark.requirement("PROG-010")


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """A daemon whose log no other test adds to."""
    with RunningDaemon(tmp_path_factory.mktemp("outcomes")) as running:
        yield running


def outcomes(daemon, **period):
    with daemon.client("auditor", base_url=daemon.url) as client:
        return Page(client.get("/console/outcomes", params=period).text)


def test_the_page_lists_whom_to_refer(own):
    ledger = Ledger(own.state.folder)

    def examine(subject, *verdicts):
        opened = ledger.open_examination(Protocol(sites=("aortic", "mitral"), max_tries=1), subject)
        for verdict in verdicts:
            take(ledger, verdict=verdict, examination=opened.id)
        return opened.id

    referred = examine(MARKUP, "pass", "fail")
    ledger.correct(examine("P-typo", "fail"), "P-right", "mistyped")
    ledger.void(examine("P-void", "fail", "fail"), "practice")
    ledger.close_examination(examine("P-back", "pass"))
    examine("P-back", "pass", "pass")
    page = outcomes(own)
    refer, again = page.text.split("Patients to refer")[1].split("Patients to examine again")
    assert "Complete 1 Referred 1 Incomplete 1 Open 1" in page.text
    assert all(each in refer for each in (MARKUP, "P-right", "still open", "Mitral"))
    assert "P-back A later examination was complete" in again
    assert not any(each in page.text for each in ("P-typo", "P-void"))
    assert (page.find("img"), page.find("a")[-2]["href"]) == (
        [],
        f"/console/examinations/{referred}",
    )
    assert outcomes(own, until="2020-01-01").text.count("Nobody") == 2


def test_a_failing_sensor_reaches_the_metrics_and_the_page(own):
    def alerts():
        with own.client() as api:
            families = text_string_to_metric_families(api.get("metrics").text)
        found = (s for each in families for s in each.samples if "sensor_alert" in s.name)
        return {tuple(sorted(each.labels.values())): each.value for each in found}

    assert alerts() == {(): 0}
    for _ in range(3):
        sign(Ledger(own.state.folder), *staged([9] * 6, faulty=[2]))
    assert alerts() == {(): 1, ("2", "patch-6", "real", "sensor_faulty"): 1}
    assert "Sensor 2 of patch-6 keeps failing" in outcomes(own).text
