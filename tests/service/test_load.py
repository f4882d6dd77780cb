"""The load benchmark, small. Its figures of speed and memory are not judged here."""

import pytest

from validation.benchmarks import load
from validation.benchmarks.load_daemon import RunningDaemon

pytestmark = pytest.mark.requirement("SERV-020")


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with RunningDaemon(tmp_path_factory.mktemp("loaded"), load.CONFIG) as running:
        yield running


def test_sixteen_clients_lose_and_duplicate_nothing(daemon):
    figures = load.many_clients(daemon, requests=64)
    assert [figures[name] for name in ("acknowledged", "lost", "duplicated")] == [64, 0, 0]


def test_guidance_goes_on_during_uploads(daemon):
    figures = load.guidance_during_uploads(daemon, duration_s=3)
    assert figures["updates"] > 0
    assert figures["uploads meanwhile"] > 0


def test_a_kill_loses_no_answer_and_a_retry_makes_no_second_record(daemon):
    figures = load.kills(daemon, rounds=1)
    assert figures["retried"] > 0
    assert (figures["lost"], figures["duplicated"]) == (0, 0)
