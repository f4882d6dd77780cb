"""Bench results in the log, and which of them a decision names."""

from collections.abc import Mapping
from hashlib import sha256
from typing import TYPE_CHECKING

from device_io.origin import Origin
from device_io.recording import Recording
from qgate.evidence.actor import local_actor
from qgate.evidence.formats.attachments import canonical_samples
from qgate.evidence.formats.draft import Draft
from qgate.evidence.formats.entry import Entry
from qgate.evidence.formats.envelope import Envelope
from qgate.evidence.storage.rows import Query, Rows
from qgate.evidence.storage.state import State

if TYPE_CHECKING:
    from qgate.analysis.bench.result import Bench, Step


def record_bench(state: State, bench: "Bench", takes: "Mapping[Step, Recording]") -> Entry:
    """Sign and log a result, with the digest of each take's samples. The samples are not kept."""
    digests = {
        str(step): sha256(canonical_samples(take)).hexdigest() for step, take in takes.items()
    }
    draft = Draft("bench", local_actor(), {"details": bench.model_dump(mode="json")}, None, digests)
    with state.writing() as writer:
        return writer.append(draft)


def latest_bench(rows: Rows, origin: Origin) -> dict[str, object] | None:
    """How a decision names its device's latest bench entry, if there is one."""
    if origin.profile is None:
        return None
    for row in rows.search(Query(kind="bench", device=origin.profile.name), newest_first=True):
        entry = Entry.parse(Envelope.parse(row.envelope))
        if _speaks_for(entry, origin):
            return {
                "record_id": entry.id,
                "index": entry.index,
                "time": entry.time,
                "verdict": entry.field("details", "verdict"),
            }
    return None


def _speaks_for(bench: Entry, origin: Origin) -> bool:
    """A simulation vouches for no real device, and one unit for no other of its kind."""
    takes = bench.field("details", "takes") or {}
    if origin.kind != "simulated" and any(take["kind"] == "simulated" for take in takes.values()):
        return False
    instruments = origin.device.instruments if origin.device else ()
    serials = {instrument.serial for instrument in instruments if instrument.serial}
    benched = set(bench.field("details", "serials") or ())
    return serials == benched or not (serials and benched)
