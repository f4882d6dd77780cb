"""`qgate log list` and `show`."""

import json
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Exit, Option

from qgate.cli import auditing, findings, options
from qgate.cli.terminal import EXIT_FAILED, complain
from qgate.cli.writing import write_record
from qgate.evidence.errors import VerificationError


def list_entries(
    since: auditing.Since = None,
    until: auditing.Until = None,
    subject: auditing.Subject = None,
    site: Annotated[str | None, Option(metavar="TEXT", help="Only this chest site.")] = None,
    device: Annotated[str | None, Option(metavar="NAME", help="Only this device profile.")] = None,
    actor: Annotated[str | None, Option(metavar="TEXT", help="Only what this actor did.")] = None,
    kind: Annotated[str | None, Option(metavar="TEXT", help="Such as decision or export.")] = None,
    verdict: Annotated[Literal["pass", "fail"] | None, Option(help="Only this verdict.")] = None,
    reason: Annotated[str | None, Option(metavar="CODE", help="Such as low_snr.")] = None,
    as_json: options.Json = False,
    state: options.State = None,
) -> None:
    """Print the entries, oldest first. One that was altered is reported and not shown."""
    from qgate.evidence.audit.reader import read_log
    from qgate.evidence.storage.rows import Query

    query = Query(
        since=auditing.moment(since),
        until=auditing.moment(until, through_day=True),
        subject=subject,
        site=site,
        device=device,
        actor=actor,
        kind=kind,
        verdict=verdict,
        reason=reason,
    )
    folder, sound = auditing.state_in(state), True
    with findings.verifying(folder.folder, as_json=as_json), read_log(folder) as log:
        for row in log.rows.search(query):
            try:
                findings.show_entry(log.open(row), as_json=as_json)
            except VerificationError as fault:
                complain(str(fault))
                sound = False
    raise Exit(0 if sound else EXIT_FAILED)


def show(
    record_id: Annotated[str, Argument(metavar="ID", help="A record's id, or its first digits.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Also write the record and its audio here.")
    ] = None,
    state: options.State = None,
) -> None:
    """Print all that one entry says."""
    from qgate.evidence.audit.reader import read_log

    with findings.verifying(record_id), read_log(auditing.state_in(state)) as log:
        entry = log.find(record_id)
        if out:
            write_record(out, entry.id, entry.envelope, log.held(entry, "audio"))
    print(json.dumps(findings.entry_fields(entry), indent=2))
