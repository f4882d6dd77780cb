"""Finding the few patients who may be owed something, without checking every signature.

The view then reads each of them in full. So nothing here can put a patient on the worklist, and a
patient is passed over only on the word of entries that still have the hash they were filed under.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

from qgate.evidence.current.decision import REAL_SOURCES, Amendments, is_voided, subject_after
from qgate.evidence.current.subject import subject_key
from qgate.evidence.formats.entry import CORRECTION, VOID
from qgate.evidence.formats.examination import CLOSED, FOLLOW_UP, OPENED, SETTLED, FollowUp
from qgate.evidence.storage.rows import Query, Rows
from qgate.evidence.verification.reader import LogReader


def maybe_owed(
    log: LogReader, amendments_of: Callable[[str], Amendments]
) -> Iterator[tuple[str, list[int]]]:
    """Each such patient's code, with the positions of their examinations' opening entries."""
    complete, settled = _complete(log), _settled(log)
    amended = {row.examination for row in log.rows.search(Query(kind=(VOID, CORRECTION)))}
    openings: dict[str, list[int]] = defaultdict(list)
    in_doubt, marked = set[int](), set[int]()
    for row in log.rows.search(Query(kind=OPENED)):
        amendments, damaged = amendments_of(row.id) if row.id in amended else ((), ())
        if not is_voided(amendments):
            openings[subject_key(str(subject_after(amendments, row.subject)))].append(row.position)
            if damaged or row.id not in complete or not row.is_intact:
                in_doubt.add(row.position)
            if row.id in settled and row.is_intact and row.id not in amended:
                marked.add(row.position)
    for code, own in openings.items():
        unsettled = in_doubt.intersection(own) - marked
        if unsettled and (own[-1] in in_doubt or not _is_real(log.rows, own[-1])):
            yield code, own


def _complete(log: LogReader) -> set[str | None]:
    """The examinations whose closing entry says complete, and that have no distrusted part."""
    closings = log.rows.search(Query(kind=CLOSED))
    ids = {r.examination for r in closings if r.says(outcome="complete", examination=r.examination)}
    for _, span in log.chain.compromised():
        distrusted = log.rows.search(Query(first=span.start, last=span.stop - 1))
        ids.difference_update(row.examination for row in distrusted)
    return ids


def _settled(log: LogReader) -> set[str]:
    """The examinations that a follow-up settles, or none if any follow-up is damaged."""
    latest = {}
    for row in log.rows.search(Query(kind=FOLLOW_UP)):
        if not row.says(subject=row.subject):
            return set()
        if not (entry := log.chain.marked(row.unverified_entry())).compromised:
            mark = entry.details(FollowUp)
            latest[mark.examination] = mark.status
    return {examination for examination, status in latest.items() if status in SETTLED}


def _is_real(rows: Rows, position: int) -> bool:
    """Whether an examination is of the patient that it is filed under, and all its tries real."""
    opening = rows.at(position)
    tries = rows.search(Query(kind="decision", examination=opening.id))
    all_real = all(any(row.says(kind=source) for source in REAL_SOURCES) for row in tries)
    return all_real and opening.says(subject=opening.subject)
