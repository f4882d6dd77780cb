"""`qgate verify`: check records and bundles, with a public key and nothing else."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from typer import Argument, Exit, Option

from device_io.errors import InputError
from qgate.cli import log_output, options
from qgate.cli.output import EXIT_ERROR, EXIT_FAILED, ErrorReport, print_error, print_json
from qgate.evidence.errors import VerificationError

if TYPE_CHECKING:
    from qgate.evidence.formats.entry import Entry, Release
    from qgate.evidence.formats.qualification import SignedQualification
    from qgate.evidence.verification.history import Trust

_Match = TypeVar("_Match")


def verify(
    paths: Annotated[
        list[Path], Argument(metavar="PATH", help="Signed records, or exported bundles.")
    ],
    keys: options.Keys = None,
    recordings: Annotated[
        list[Path] | None,
        Option("--recording", metavar="FILE", help="Also check that one of them is of this file."),
    ] = None,
    checkpoints: options.Checkpoints = None,
    allow_compromised: options.AllowCompromised = False,
    listing: Annotated[bool, Option("--list", help="Print a bundle's entries too.")] = False,
    as_json: options.Json = False,
    # Accepted and unused, so that a script can give every command the same options.
    _config: Annotated[Path | None, Option("--config", hidden=True)] = None,
    _state: Annotated[Path | None, Option("--state", hidden=True)] = None,
) -> None:
    """Check records or exported bundles offline."""
    from qgate.evidence.verification.history import Trust

    if not keys:
        raise InputError(
            "no_key", "Say whose signature to trust: --key PEM, as `qgate keys public` prints it."
        )
    with log_output.verifying(paths[0], as_json=as_json):
        kept = options.read_checkpoints(checkpoints)
    trust = Trust(options.read_keys(keys), kept, allow_compromised)
    matcher, exit_code = _RecordingMatcher(recordings or [], strict=len(paths) == 1), 0
    for path in paths:
        try:
            with path.open("rb") as file:
                is_bundle = file.read(2) == b"PK"
            if is_bundle:
                _verify_bundle(path, trust, matcher, listing=listing, as_json=as_json)
            else:
                _verify_record(path, trust, matcher, as_json=as_json)
        except VerificationError as fault:
            log_output.show_fault(path, fault, as_json=as_json)
            exit_code = max(exit_code, EXIT_FAILED)
        except BrokenPipeError:
            raise
        except (InputError, OSError) as error:
            print_error(ErrorReport.of(error).message)
            exit_code = EXIT_ERROR
    for recording, mismatch in matcher.unmatched.items():
        log_output.show_fault(recording, mismatch, as_json=as_json)
        exit_code = max(exit_code, EXIT_FAILED)
    raise Exit(exit_code)


class _RecordingMatcher:
    """Looks for each `--recording` in one path after another. Each must be in at least one."""

    def __init__(self, recordings: Sequence[Path], *, strict: bool) -> None:
        """With `strict` there is only one path, so a recording that it lacks fails that path."""
        self.unmatched: dict[Path, VerificationError] = {}
        self._matched: set[Path] = set()
        self._recordings, self._strict = recordings, strict

    def find(self, entries: Callable[[], Iterable["Entry"]]) -> dict[Path, tuple["Entry", str]]:
        from qgate.evidence.verification.record import match_recording

        return self.find_by(lambda recording: match_recording(entries(), recording))

    def find_by(self, match: Callable[[Path], _Match]) -> dict[Path, _Match]:
        found = {}
        for recording in self._recordings:
            try:
                found[recording] = match(recording)
            except VerificationError as mismatch:
                if self._strict:
                    raise
                if recording not in self._matched:
                    self.unmatched[recording] = mismatch
            else:
                self._matched.add(recording)
                self.unmatched.pop(recording, None)
        return found


def _verify_record(
    path: Path, trust: "Trust", matcher: _RecordingMatcher, *, as_json: bool
) -> None:
    from qgate.evidence.formats.qualification import SignedQualification
    from qgate.evidence.verification.entry import verify_envelope, verify_record
    from qgate.evidence.verification.record import read_record

    envelope = verify_envelope(data := read_record(path), trust.keys)
    if trust.checkpoints:
        raise InputError(
            "bad_options", "A lone record has no proof for --checkpoint. Use a bundle."
        )
    if result := SignedQualification.parse(envelope):
        _show_qualification(path, result, matcher, as_json=as_json)
        return
    entry = verify_record(data, trust.keys)
    matched = {str(file): name for file, (_, name) in matcher.find(lambda: [entry]).items()}
    if as_json:
        fields = log_output.entry_fields(entry)
        print_json({"source": str(path), "verified": True, "recordings": matched, **fields})
    else:
        lines = [("Recording", f"{file} is the signed {name}") for file, name in matched.items()]
        log_output.show_verified(path, [*_facts(entry).items(), *lines])


def _show_qualification(
    path: Path, result: "SignedQualification", matcher: _RecordingMatcher, *, as_json: bool
) -> None:
    beside, signed = result.check_outputs(path.parent), result.predicate
    matched = {str(file): name for file, name in matcher.find_by(result.name_of).items()}
    if as_json:
        checked = {"verified": True, "recordings": matched, "files": beside}
        print_json({"source": str(path), **checked, "kind": "qualification", **signed})
        return
    facts = [
        ("Signed", f"{signed['time']}, a qualification"),
        *((key.title(), f"{of['name']} {of['version']}") for key, of in signed["gate"].items()),
        ("Conclusion", " ".join(signed["conclusion"])),
        ("Beside it", f"{', '.join(beside)}, as signed" if beside else None),
        *(("Recording", f"{file} is the signed {name}") for file, name in matched.items()),
    ]
    log_output.show_verified(path, facts)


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
    path: Path, trust: "Trust", matcher: _RecordingMatcher, *, listing: bool, as_json: bool
) -> None:
    from qgate.evidence.verification.bundle import open_bundle
    from qgate.evidence.view import Query, view_of_bundles

    with open_bundle(path, trust) as bundle:
        selection = bundle.export.selection.model_dump(exclude_none=True)
        facts = {
            "Selection": ", ".join(f"{k} {v}" for k, v in selection.items()) or "the whole log",
            "Attachments": ", ".join(bundle.export.attachments) or "none",
            "Checkpoint": log_output.describe_kept(kept.size for kept in trust.checkpoints),
        }
        for number, (recording, (entry, name)) in enumerate(
            matcher.find(bundle.entries).items(), 1
        ):
            facts[f"Recording {number}"] = f"{recording} is the signed {name} of {entry.id}"
        if as_json:
            export = bundle.export.model_dump(mode="json")
            print_json({**log_output.findings_fields(path, bundle.findings), "export": export})
        else:
            log_output.show_findings(path, bundle.findings, facts)
        if listing:
            with view_of_bundles([bundle], path.name) as view:
                log_output.show_entries(view, Query(), as_json=as_json)
