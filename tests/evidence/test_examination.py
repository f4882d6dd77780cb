from concurrent.futures import ThreadPoolExecutor

import pytest

from device_io.errors import InputError
from qgate.evidence.erasure import erase
from qgate.evidence.export import export_bundle
from qgate.evidence.formats.events import Selection
from qgate.evidence.formats.examination import Covariates, Protocol
from qgate.evidence.ledger import Ledger
from qgate.evidence.verification.history import Trust
from qgate.evidence.verification.log import verify_log
from qgate.evidence.view import view_bundles, view_log
from tests.evidence.clinic import entries, kinds, record, refused, sql

pytestmark = pytest.mark.requirement("EVID-017")


@pytest.fixture
def ledger():
    return Ledger()


@pytest.fixture
def examination(ledger):
    protocol = Protocol(sites=("apex", "base"), max_tries=2)
    return ledger.open_examination(protocol, "A", Covariates(bmi=31.25, clothing="a kaftan")).id


def test_writers_that_race_get_no_more_tries_than_the_protocol_allows(ledger, examination):
    def attempt(_):
        try:
            return record(ledger, examination=examination, site="apex").entry.predicate[
                "examination"
            ]
        except InputError as error:
            return error.code

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(attempt, range(4)))
    assert results.count("out_of_order") == 2
    assert sorted(step["attempt"] for step in results if step != "out_of_order") == [1, 2]


def test_a_bundle_holds_the_whole_of_an_examination_that_opened_in_its_period(
    ledger, examination, tmp_path
):
    tries = [record(ledger, examination=examination) for _ in range(4)]
    record(ledger, subject="A")
    period = Selection(until=tries[1].entry.time)
    assert export_bundle(ledger.state, tmp_path / "b.zip", "test", period, ["covariates"]) == 4
    with view_bundles([tmp_path / "b.zip"], Trust(ledger.state.own_keys())) as [bundle]:
        found = bundle.examination(examination)
        assert [entry.id for entry in found.tries] == [each.id for each in tries]
        assert found.closed.predicate["details"]["outcome"] == "refer"
        for each in (found, *found.tries):
            assert bundle.covariates(each.entry)["bmi"] == 31.25


def test_covariates_are_erased_and_do_not_come_back_with_the_next_try(ledger, examination):
    record(ledger, examination=examination)
    assert b"kaftan" in ledger.state.log_file.read_bytes()
    erase(ledger.state, "test", "A", None)
    later = record(ledger, examination=examination)
    assert "covariates" not in later.entry.digests
    assert b"kaftan" not in ledger.state.log_file.read_bytes()
    assert "kaftan" not in str([entry.predicate for entry in entries(ledger.state)])
    with view_log(ledger.state) as log:
        assert log.examination(examination).due.site == "base"
    verify_log(ledger.state, Trust(ledger.state.own_keys()))


def test_no_summary_is_signed_over_an_altered_try(ledger, examination):
    first = record(ledger, examination=examination)
    record(ledger)
    sql(ledger.state, f"UPDATE entries SET verdict = 'pass' WHERE position = {first.index}")
    with refused("examination_closed", "verdict column"):
        ledger.close_examination(examination)
    sql(ledger.state, f"UPDATE entries SET verdict = 'fail' WHERE position = {first.index}")
    assert ledger.close_examination(examination).id == ledger.close_examination(examination).id
    assert kinds(ledger.state).count("examination_closed") == 1
