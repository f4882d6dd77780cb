"""Every reader of the log against one model. `make state-machine` runs it for longer."""

import os

import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.evidence.machine import ReadersMachine
from tests.programme.machine import ProgrammeMachine
from validation.benchmarks.load_daemon import RunningDaemon

RUNS = int(os.environ.get("QGATE_MACHINE_RUNS", "0"))
"""Set for a long search."""


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    """One daemon serves each run's log in turn, through a link. It keeps its first log's tokens."""
    folder = tmp_path_factory.mktemp("daemon")
    link = folder / "state"
    (folder / "first").mkdir(mode=0o700)
    link.symlink_to(folder / "first")
    with (
        RunningDaemon(folder, "[limits]\nrequests_per_s = 10000") as daemon,
        daemon.client(base_url=daemon.url) as client,
    ):

        def serve(state):
            link.unlink()
            link.symlink_to(state)
            return client

        yield serve
        serve(folder / "first")


def explore(machine, runs, steps):
    """With no shrinking, which would take minutes. A failure prints its steps."""
    chosen = settings(
        max_examples=RUNS or runs,
        stateful_step_count=steps * (2 if RUNS else 1),
        phases=[Phase.generate],
        report_multiple_bugs=False,
    )
    run_state_machine_as_test(machine, settings=chosen)


@pytest.mark.requirement("EVID-050")
def test_after_each_step_every_reader_agrees_with_the_model(serve, tmp_path_factory):
    explore(lambda: ReadersMachine(tmp_path_factory.mktemp("run"), serve), runs=3, steps=9)


@pytest.mark.requirement("PROG-005", "PROG-008", "PROG-011", "PROG-012")
def test_the_centre_and_the_next_system_end_with_what_the_clinic_holds(serve, tmp_path_factory):
    explore(lambda: ProgrammeMachine(tmp_path_factory.mktemp("run"), serve), runs=4, steps=14)
