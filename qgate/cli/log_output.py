"""What commands print about a log: its entries, and whether it verified."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.text import Text
from typer import Exit

from device_io.text import printable
from qgate.cli.output import EXIT_FAILED, StatusLine, console, print_json, warn
from qgate.evidence.errors import VerificationError

if TYPE_CHECKING:
    from qgate.evidence.formats.entry import Entry
    from qgate.evidence.storage.state import State
    from qgate.evidence.verification.history import Findings
    from qgate.evidence.verification.log import Progress

_COLOURS = {"pass": "green", "fail": "red"}


def start_log(state: "State") -> None:
    """Make a log if there is none, and say so, since the folder may be the wrong one."""
    if state.create():
        warn(f"made a new log and signing key in {state.folder}")


@contextmanager
def verifying(source: object, *, as_json: bool = False) -> Iterator["Progress"]:
    """Show progress, and turn a fault in the evidence into its line and exit code."""
    status = StatusLine()

    def progress(done: int, total: int) -> None:
        if done == total:
            status.clear()
        elif done % 200 == 0:
            status.show(done / total, f"entry {done} of {total}")

    try:
        with status:
            yield progress
    except VerificationError as fault:
        show_fault(source, fault, as_json=as_json)
        raise Exit(EXIT_FAILED) from fault


def show_fault(source: object, fault: VerificationError, *, as_json: bool) -> None:
    if as_json:
        problem = {"code": fault.code, "entry": fault.entry, "message": fault.message}
        print_json({"source": str(source), "verified": False, "fault": problem})
    else:
        console().print(Text.assemble(("FAILED", "bold red"), printable(f"  {source}: {fault}")))


def show_verified(source: object, facts: Iterable[tuple[str, object]]) -> None:
    console().print(Text.assemble(("VERIFIED", "bold green"), printable(f"  {source}")))
    for label, value in facts:
        if value is not None:
            console().print(Text.assemble((f"  {label:<13}", "dim"), printable(str(value))))


def findings_fields(source: object, findings: "Findings") -> dict[str, object]:
    return {
        "source": str(source),
        "verified": True,
        "origin": findings.checkpoint.origin,
        "size": findings.checkpoint.size,
        "root": findings.checkpoint.root.hex(),
        "kinds": findings.kinds,
        "key_ids": [key.id for key in findings.keys],
        "distrusted": [(run.start, run[-1]) for run in findings.distrusted],
    }


def show_findings(source: object, findings: "Findings", more: dict[str, str]) -> None:
    kinds = ", ".join(f"{count} {kind}" for kind, count in findings.kinds.most_common())
    facts = {
        "Log": findings.checkpoint.origin,
        "Entries": f"{findings.kinds.total()} of {findings.checkpoint.size}: {kinds}",
        "Keys": ", then ".join(key.id[:16] for key in findings.keys),
    }
    show_verified(source, {**facts, **more}.items())
    if runs := ", ".join(f"{run.start} to {run[-1]}" for run in findings.distrusted):
        warn(f"entries {runs} rest on a compromised key, and prove nothing")


def describe_kept(sizes: Iterable[int]) -> str:
    listed = ", ".join(map(str, sorted(sizes)))
    if not listed:
        return "none was given, so a rollback, or a rewrite by the key's holder, would not show"
    return f"the log extends what you kept, at size {listed}"


def entry_fields(entry: "Entry") -> dict[str, object]:
    return {
        "index": entry.index,
        "record_id": entry.id,
        "verdict": entry.summary.verdict,
        **entry.predicate,
        "digests": entry.digests,
        "compromised": entry.compromised,
    }


def show_entry(entry: "Entry", *, as_json: bool) -> None:
    if as_json:
        print_json(entry_fields(entry))
        return
    summary, verdict = entry.summary, entry.summary.verdict or ""
    remarks = {
        "subject": entry.subject,
        "site": summary.site,
        "reasons": ",".join(summary.reasons or ()),
        "source": summary.source,
        "by": entry.actor,
    }
    console().print(
        Text.assemble(
            printable(f"{entry.index:>6}  {entry.time[:19]}Z  {entry.id[:12]}  "),
            (printable(f"{verdict or entry.kind:<15}"), _COLOURS.get(verdict, "")),
            printable("".join(f"  {name} {value}" for name, value in remarks.items() if value)),
            ("  COMPROMISED KEY" if entry.compromised else "", "bold red"),
        )
    )
