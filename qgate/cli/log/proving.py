"""`qgate log verify`, `checkpoint` and `export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from device_io.errors import InputError
from device_io.text import printable
from qgate.cli import auditing, findings, options
from qgate.cli.terminal import print_json
from qgate.evidence.actor import local_actor


def verify(
    keys: auditing.Keys = None,
    checkpoints: auditing.Checkpoints = None,
    allow_compromised: auditing.AllowCompromised = False,
    as_json: options.Json = False,
    state: options.State = None,
) -> None:
    """Check every entry, signature and stored sample."""
    from qgate.evidence.audit.history import Trust
    from qgate.evidence.audit.log import verify_log

    folder = auditing.state_in(state)
    with findings.verifying(folder.folder, as_json=as_json) as progress:
        kept = auditing.read_checkpoints(checkpoints)
        trust = Trust(auditing.read_keys(keys) or folder.own_keys(), kept, allow_compromised)
        found = verify_log(folder, trust, progress)
    if as_json:
        print_json(findings.findings_fields(folder.folder, found))
        return
    facts = {
        "Trusted key": "yours" if keys else "this folder's own; an auditor brings one with --key",
        "Checkpoint": findings.describe_kept(each.size for each in kept),
    }
    findings.show_findings(folder.folder, found, facts)


def checkpoint(state: options.State = None) -> None:
    """Print the log's signed head. Kept elsewhere, it exposes a later rollback or rewrite."""
    from qgate.evidence.audit.reader import read_log

    with read_log(auditing.state_in(state)) as log:
        echo(log.checkpoint().text.encode(), nl=False)  # UTF-8, whatever the terminal's encoding.


def export(
    path: Annotated[Path, Argument(metavar="FILE", help="The bundle to write, a ZIP file.")],
    since: auditing.Since = None,
    until: auditing.Until = None,
    subject: auditing.Subject = None,
    audio: Annotated[
        bool, Option("--audio", help="With the samples and audio, so that it can be replayed.")
    ] = False,
    covariates: Annotated[
        bool, Option("--covariates", help="With what was noted about each patient.")
    ] = False,
    checkpoints: auditing.Checkpoints = None,
    state: options.State = None,
) -> None:
    """Write a bundle that `qgate verify` checks offline.

    It holds the whole log, a period or a subject.
    """
    from qgate.evidence.export import export_bundle
    from qgate.evidence.formats.events import Selection

    if path.exists():
        raise InputError("file_exists", f"{path} exists already. Give the bundle another name.")
    selection = Selection(
        since=auditing.moment(since),
        until=auditing.moment(until, through_day=True),
        subject=subject,
    )
    wanted = {"samples": audio, "audio": audio, "covariates": covariates}
    attachments = [name for name, chosen in wanted.items() if chosen]
    folder = auditing.state_in(state)
    with findings.verifying(folder.folder) as progress:
        kept = auditing.read_checkpoints(checkpoints)
        count = export_bundle(folder, path, local_actor(), selection, attachments, kept, progress)
    print(printable(f"Wrote {path}. Decisions in it: {count}."))
