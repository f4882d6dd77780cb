"""Logging who was given a patient's audio, samples, covariates or report."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from qgate.evidence.formats.entry import Draft
from qgate.evidence.formats.events import ACCESS, Access
from qgate.evidence.storage.state import State
from qgate.evidence.storage.writer import local_actor

_MOST_RECORDS = 1000


def log_access(
    state: State, actor: str, what: str, records: Sequence[str], **more: str | None
) -> None:
    """Log one reading of some decisions or examinations. `more` holds `Access`'s other fields."""
    if records:
        with state.writing() as writer:
            for start in range(0, len(records), _MOST_RECORDS):
                some = tuple(records[start : start + _MOST_RECORDS])
                writer.append(Draft.event(ACCESS, actor, Access(what=what, records=some, **more)))


@contextmanager
def logged_deliveries(state: State, address: str) -> Iterator[dict[str, list[str]]]:
    """Gives lists for the ids of what is sent, and logs them when the run ends or fails.

    A `notice` only says that a record was withdrawn or erased, and carries no audio.
    """
    sent: dict[str, list[str]] = {"delivery": [], "notice": []}
    try:
        yield sent
    finally:
        for what, records in sent.items():
            log_access(state, local_actor(), what, records, to=address)
