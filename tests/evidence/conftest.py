from datetime import UTC, datetime, timedelta

import pytest

from qgate.evidence.ledger import Ledger
from qgate.evidence.verification.history import Trust
from tests.evidence.clinic import decision, record, sign


class Clock:
    """Advances by a second at each reading, unless it is set."""

    def __init__(self):
        self.now = datetime(2030, 1, 1, tzinfo=UTC)

    def __call__(self):
        self.now += timedelta(seconds=1)
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def ledger(state_dir, clock):
    return Ledger(state_dir, clock=clock)


@pytest.fixture
def state(ledger):
    return ledger.state


@pytest.fixture
def trust(state):
    """An auditor who holds the log's first key."""
    return Trust(state.own_keys())


@pytest.fixture
def records(ledger, trust, clock):
    """Entries 1 to 6: a decision a day from 2 January, for subjects A and B by turns."""
    made = []
    for seed in range(6):
        clock.now += timedelta(days=1)
        made.append(
            record(ledger, seed, subject="AB"[seed % 2], site="mitral", covariates={"age": seed})
        )
    return made


@pytest.fixture
def signed(ledger):
    return sign(ledger, *decision(0), subject="A", site="mitral", actor="nurse")
