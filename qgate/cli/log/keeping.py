"""`qgate log erase`, `backup` and `restore`."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from device_io.errors import InputError
from device_io.text import printable
from qgate.cli import auditing, findings, options
from qgate.cli.terminal import warn
from qgate.evidence.actor import local_actor


def erase(
    subject: auditing.Subject = None,
    days: Annotated[
        int | None,
        Option("--older-than", metavar="DAYS", min=0, max=100_000, help="Only those older."),
    ] = None,
    yes: Annotated[bool, Option("--yes", help="Go ahead. It cannot be undone.")] = False,
    state: options.State = None,
) -> None:
    """Destroy samples, audio and covariates, by subject or by age. The records stay."""
    from qgate.evidence import erasure
    from qgate.evidence.formats.entry import timestamp

    folder = auditing.state_in(state)
    before = None if days is None else timestamp(datetime.now(UTC) - timedelta(days=days))
    if not yes and (count := len(erasure.erasable(folder, subject, before))):
        raise InputError(
            "not_confirmed",
            f"Nothing was erased. Records that match: {count}. Add --yes to erase.",
        )
    erased = erasure.erase(folder, local_actor(), subject, before)
    print(f"Records whose samples, audio and covariates were erased: {len(erased.entries)}.")
    if erased.still_held:
        warn(
            f"the samples of entries {', '.join(map(str, erased.still_held))} stay on the disk, "
            "because a decision that was not erased was made on the same recording"
        )
    if not erased.overwritten:
        warn("a long read is keeping old pages on the disk; run this again once it has ended")


def backup(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder.")],
    state: options.State = None,
) -> None:
    """Copy the log and its signing key, even while in use."""
    from qgate.evidence.backup import back_up

    source = auditing.state_in(state)
    with findings.verifying(source.folder) as progress:
        size = back_up(source, folder, local_actor(), progress).checkpoint.size
    print(printable(f"Copied {size} entries to {folder}, and verified them."))
    warn("the backup holds the signing key and the audio; guard it as you do the original")


def restore(
    folder: Annotated[Path, Argument(metavar="DIR", help="What `qgate log backup` wrote.")],
    keys: auditing.Keys = None,
    checkpoints: auditing.Checkpoints = None,
    state: options.State = None,
) -> None:
    """Verify a backup, and put it in a new state folder."""
    from qgate.evidence.backup import restore

    target = auditing.state_in(state)
    with findings.verifying(folder) as progress:
        trusted, kept = auditing.read_keys(keys), auditing.read_checkpoints(checkpoints)
        size = restore(folder, target, local_actor(), trusted, kept, progress).checkpoint.size
    print(printable(f"Verified {size} entries, and restored them to {target.folder}."))
    warn("what was logged after the backup is not here; repeat any erasure or revocation")
