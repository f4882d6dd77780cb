"""Simulated decisions for the tests to log."""

import sqlite3
from contextlib import closing, contextmanager
from functools import cache

import pytest

from device_io.errors import CodedError
from device_io.simulator import Scene, simulate
from qgate import load_policy
from qgate.catalog.model_files import load_model
from qgate.evidence.recorder import DecisionRequest, Recorder
from qgate.evidence.storage.rows import Query
from qgate.evidence.storage.writer import local_actor
from qgate.evidence.verification.reader import read_log
from qgate.gate.pipeline import decide


def judged(recording, policy="screening"):
    policy, model = load_policy(policy), load_model()
    return recording, decide(recording, policy, model), policy, model


@cache
def decision(seed):
    """A short take. A sensor is marked selected whatever the model thinks, so there is audio."""
    recording, assessment, policy, model = judged(simulate(Scene(duration_s=2), seed).recording)
    chosen = {"verdict": "fail", "selected_sensor": "1", "window_s": (0.5, 1.5)}
    return recording, assessment.model_copy(update=chosen), policy, model


def sign(ledger, *decided, actor=None, request=None, **labels):
    """As `record_decision`, but signing any assessment, as the holder of the key could."""
    asked = DecisionRequest(actor or local_actor(), idempotency=request, **labels)
    return Recorder(ledger.state).record(asked, *decided)


def record(ledger, seed=0, **labels):
    return sign(ledger, *decision(seed), **labels)


def entries(state, **query):
    with read_log(state) as log:
        return [log.open(row) for row in log.rows.search(Query(**query))]


def kinds(state):
    return [entry.kind for entry in entries(state)]


def checkpoint(state):
    with read_log(state) as log:
        return log.checkpoint()


def sql(state, script, *values):
    """Go behind qgate's back."""
    with closing(sqlite3.connect(state.log_file)) as connection, connection:
        if values or script.startswith("SELECT"):
            return connection.execute(script, values).fetchall()
        connection.executescript(script)
        return None


@contextmanager
def refused(code, words, entry=None):
    """Expect an error with this code, that says these words and blames this entry or none."""
    with pytest.raises(CodedError) as raised:
        yield
    assert (raised.value.code, getattr(raised.value, "entry", None)) == (code, entry)
    assert words in raised.value.message
