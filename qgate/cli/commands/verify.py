"""`qgate verify`: check a record or a bundle, with a public key and nothing else."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from device_io.errors import InputError
from qgate.cli import options, output
from qgate.cli.output import print_json

if TYPE_CHECKING:
    from qgate.evidence.formats.entry import Entry, Release
    from qgate.evidence.verification.history import Trust


def verify(
    path: Annotated[Path, Argument(metavar="PATH", help="A signed record, or an exported bundle.")],
    keys: options.Keys = None,
    recordings: Annotated[
        list[Path] | None,
        Option("--recording", metavar="FILE", help="Also check that this is what was judged."),
    ] = None,
    checkpoints: options.Checkpoints = None,
    allow_compromised: options.AllowCompromised = False,
    listing: Annotated[bool, Option("--list", help="Print a bundle's entries too.")] = False,
    as_json: options.Json = False,
    # Accepted and unused, so that a script can give every command the same --state.
    _state: Annotated[Path | None, Option("--state", hidden=True)] = None,
) -> None:
    """Check a record or an exported bundle offline."""
    from qgate.evidence.verification.history import Trust

    if not keys:
        raise InputError(
            "no_key", "Say whose signature to trust: --key PEM, as `qgate keys public` prints it."
        )
    with output.verifying(path, as_json=as_json):
        trust = Trust(
            options.read_keys(keys), options.read_checkpoints(checkpoints), allow_compromised
        )
        with path.open("rb") as file:
            is_bundle = file.read(2) == b"PK"
        if is_bundle:
            _verify_bundle(path, trust, recordings or [], listing=listing, as_json=as_json)
        else:
            _verify_record(path, trust, recordings or [], as_json=as_json)


def _verify_record(
    path: Path, trust: "Trust", recordings: Sequence[Path], *, as_json: bool
) -> None:
    from qgate.evidence.verification.entry import verify_record
    from qgate.evidence.verification.record import match_recording, read_record

    entry = verify_record(read_record(path), trust.keys)
    if trust.checkpoints:
        raise InputError(
            "bad_options", "A lone record has no proof for --checkpoint. Use a bundle."
        )
    matched = {str(each): match_recording([entry], each)[1] for each in recordings}
    if as_json:
        fields = output.entry_fields(entry)
        print_json({"source": str(path), "verified": True, "recordings": matched, **fields})
    else:
        lines = [("Recording", f"{file} is the signed {name}") for file, name in matched.items()]
        output.show_verified(path, [*_facts(entry).items(), *lines])


def _facts(entry: "Entry") -> dict[str, object]:
    def named(release: "Release | None") -> str | None:
        return f"{release.name} {release.version}" if release else None

    summary = entry.summary
    return {
        "Record": f"{entry.id}, entry {entry.index} of {entry.position.origin}",
        "Signed": f"{entry.time}, {entry.kind} by {entry.actor}",
        "Verdict": summary.verdict,
        "Reasons": ", ".join(summary.reasons or ()) or None,
        "Best sensor": summary.selected_sensor,
        "Subject": entry.subject,
        "Site": summary.site,
        "Source": summary.source,
        "Policy": named(summary.policy),
        "Model": named(summary.model),
    }


def _verify_bundle(
    path: Path, trust: "Trust", recordings: Sequence[Path], *, listing: bool, as_json: bool
) -> None:
    from qgate.evidence.verification.bundle import open_bundle
    from qgate.evidence.verification.record import match_recording

    with open_bundle(path, trust) as bundle:
        selection = bundle.export.selection.model_dump(exclude_none=True)
        facts = {
            "Selection": ", ".join(f"{k} {v}" for k, v in selection.items()) or "the whole log",
            "Attachments": ", ".join(bundle.export.attachments) or "none",
            "Checkpoint": output.describe_kept(kept.size for kept in trust.checkpoints),
        }
        for number, recording in enumerate(recordings, 1):
            entry, name = match_recording(bundle.entries(), recording)
            facts[f"Recording {number}"] = f"{recording} is the signed {name} of {entry.id}"
        if as_json:
            export = bundle.export.model_dump(mode="json")
            print_json({**output.findings_fields(path, bundle.findings), "export": export})
        else:
            output.show_findings(path, bundle.findings, facts)
        for entry in bundle.entries() if listing else ():
            output.show_entry(entry, as_json=as_json)
