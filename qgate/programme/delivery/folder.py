"""Delivering to a folder.

Files are first written under hidden names, then journalled, and only then renamed. So a take
arrives once even if a kill comes at any step and the next system removes files as they come.
"""

import json
import os
import sqlite3

from qgate.evidence.amendments import Amendment
from qgate.evidence.storage.files import explained, sync_folder
from qgate.programme.delivery.parcel import Parcel
from qgate.programme.store import local_folder, log_folder, make_within


class FolderDestination:
    def __init__(self, url: str, origin: str) -> None:
        self._folder = local_folder(url, "a folder, or the https:// base of a FHIR server")
        self.address = str(self._folder.resolve())
        self._staged = self._folder / f".qgate-{log_folder(origin)[:8]}"

    def send(self, parcel: Parcel) -> bool:
        """Write the files under hidden names, and say if there was anything to write."""
        if parcel.sent:
            files = {f"{parcel.name}.{_last_amendment(parcel)}.json": _description(parcel)}
        elif parcel.standing.voided:
            return False
        else:
            audio = parcel.case.held["audio"]
            files = {f"{parcel.name}.wav": audio, f"{parcel.name}.json": _description(parcel)}
        with explained(self._folder):
            for name, content in files.items():
                with (self._staged / f"{parcel.entry.id}{parcel.version}{name}").open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            sync_folder(self._staged)
        return True

    def settle(self, journal: sqlite3.Connection) -> None:
        """Reveal the files that the journal counts as sent, each WAV before its JSON."""
        with explained(self._folder):
            make_within(self._folder)
            make_within(self._staged)
            for path in sorted(self._staged.glob("[!.]*"), key=lambda p: p.suffix != ".wav"):
                take, version, name = path.name[:32], path.name[32:64], path.name[64:]
                query = "SELECT 1 FROM takes WHERE id = ? AND sent = ?"
                if journal.execute(query, (take, version)).fetchone():
                    path.replace(self._folder / name)
                    sync_folder(self._folder)
                else:
                    path.unlink()


def _last_amendment(parcel: Parcel) -> str:
    last = parcel.standing.amendments[-1]
    return f"{last.kind}-{last.index}"


def _description(parcel: Parcel) -> bytes:
    entry, standing = parcel.entry, parcel.standing
    summary = entry.summary.model_dump(mode="json", exclude={"request", "duplicate_of"})
    fields = {
        "format": 1,
        "record_id": entry.id,
        "status": "void" if standing.voided else "corrected" if standing.amendments else "final",
        "log": entry.position.origin,
        "time": entry.time,
        "subject": standing.subject,
        **summary,
        "audio": {"file": f"{parcel.name}.wav", "sha256": entry.digests["audio"]},
        "signed_record": entry.envelope.decode(),
        "amendments": [
            {
                "kind": each.kind,
                "time": each.time,
                "reason": each.details(Amendment).reason,
                "signed_record": each.envelope.decode(),
            }
            for each in standing.amendments
        ],
    }
    return json.dumps(fields, indent=2).encode() + b"\n"
