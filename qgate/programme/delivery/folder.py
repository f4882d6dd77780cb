"""Delivering to a folder.

Files are first written under hidden names, then journalled, and only then renamed. So a take
arrives once even if a kill comes at any step and the next system removes files as they come.
"""

import json
import os
import re

from qgate.evidence.formats.events import Amendment
from qgate.evidence.storage.files import explained, sync_folder
from qgate.programme.delivery.journal import Journal
from qgate.programme.delivery.parcel import Parcel, Sent
from qgate.programme.store import local_folder, log_folder, make_within, safe_name

_STAGED = re.compile(r"(?P<record>[0-9a-f]{32})(?P<version>[0-9a-f]{32}[a-z-]*)(?P<name>\d.*)")


class FolderDestination:
    def __init__(self, url: str, origin: str) -> None:
        self._folder = local_folder(url, "a folder, or the https:// base of a FHIR server")
        self.address = str(self._folder.resolve())
        self._staged = self._folder / f".qgate-{log_folder(origin)[:8]}"

    def send(self, parcel: Parcel, _: Journal) -> Sent:
        """Write the files under hidden names, and return what to journal."""
        take, (earlier, name, number, _tried) = parcel.current, parcel.sent
        name, suffix = name if earlier and name else _name(parcel), ""
        if earlier or parcel.withdrawn:
            # A change's position, unless a restore or a compromised key has made that too low.
            number = max(number + 1, (take.entry, *take.amendments)[-1].index)
            suffix = f".{'void' if parcel.withdrawn else 'correction'}-{number}"
        files = {f"{name}{suffix}.json": _description(parcel, name)}
        if parcel.audio_fault and parcel.needs_audio:
            raise parcel.audio_fault
        if parcel.audio and parcel.needs_audio:
            files[f"{name}.wav"] = parcel.audio
        with explained(self._folder):
            for each, content in files.items():
                with (self._staged / f"{take.id}{parcel.version}{each}").open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            sync_folder(self._staged)
        return Sent(parcel.version, name, number, 0)

    def settle(self, journal: Journal) -> None:
        """Reveal the files that the journal counts as sent, each WAV before its JSON."""
        with explained(self._folder):
            make_within(self._folder)
            make_within(self._staged)
            for path in sorted(self._staged.glob("[!.]*"), key=lambda p: p.suffix != ".wav"):
                staged = _STAGED.fullmatch(path.name)
                if staged and journal.sent(staged["record"]).version == staged["version"]:
                    path.replace(self._folder / staged["name"])
                    sync_folder(self._folder)
                else:
                    path.unlink()


def _name(parcel: Parcel) -> str:
    entry, subject = parcel.current.entry, parcel.current.subject
    day, clock = entry.time[:10], entry.time[11:19].replace(":", "")
    labels = (safe_name(each or "unknown") for each in (subject, entry.summary.site))
    return "_".join([f"{day}T{clock}Z", *labels, entry.id[:12]])


def _description(parcel: Parcel, name: str) -> bytes:
    take, entry = parcel.current, parcel.current.entry
    is_changed = take.amendments or parcel.sent.version
    fields = {
        "format": 1,
        "record_id": entry.id,
        "status": "void" if parcel.withdrawn else "corrected" if is_changed else "final",
        "withdrawn": parcel.withdrawn,
        "log": entry.position.origin,
        "time": entry.time,
        "subject": take.subject,
        **entry.summary.model_dump(mode="json", exclude={"request", "duplicate_of"}),
        "audio": {"file": f"{name}.wav", "sha256": entry.digests["audio"]},
        "signed_record": entry.envelope.decode(),
        "amendments": [
            {
                "kind": each.kind,
                "time": each.time,
                "reason": each.details(Amendment).reason,
                "signed_record": each.envelope.decode(),
            }
            for each in take.amendments
        ],
    }
    return json.dumps(fields, indent=2).encode() + b"\n"
