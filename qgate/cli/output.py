"""What commands print and write.

Results go to stdout or to files, and all else to stderr. Control characters in text from outside
are escaped. A file is written whole or not at all.
"""

import json
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from rich.console import Console
from rich.control import Control
from rich.progress_bar import ProgressBar
from rich.segment import ControlType
from rich.text import Text
from typer import Exit, echo

from device_io.errors import CodedError, InputError
from device_io.text import printable
from qgate.evidence.errors import VerificationError

if TYPE_CHECKING:
    from qgate.evidence.formats.entry import Entry
    from qgate.evidence.storage.state import State
    from qgate.evidence.verification.history import Findings
    from qgate.evidence.verification.log import Progress


EXIT_FAILED = 1
EXIT_ERROR = 2
_COLOURS = {"pass": "green", "fail": "red"}

T = TypeVar("T")


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Raise, since Rich would exit with 1, which means that a recording failed."""
        raise BrokenPipeError


def console(*, stderr: bool = False) -> Console:
    return _Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def print_json(line: Mapping[str, object]) -> None:
    print(json.dumps(line, allow_nan=False), flush=True)


def print_error(message: str) -> None:
    console(stderr=True).print(Text.assemble(("error: ", "bold red"), printable(message)))


def warn(message: str) -> None:
    console(stderr=True).print(Text.assemble(("note: ", "bold yellow"), printable(message)))


def start_log(state: "State") -> None:
    """Make a log if there is none, and say so, since the folder may be the wrong one."""
    if state.create():
        warn(f"made a new log and signing key in {state.folder}")


def this_program() -> str:
    """How to run this installation of qgate from a shell, for a hint."""
    installed = shutil.which("qgate", path=sysconfig.get_path("scripts"))
    started_as = Path(sys.argv[0]).absolute()
    return shlex.quote(str(started_as) if started_as.stem == "qgate" else installed or "qgate")


class StatusLine:
    """A progress bar that is redrawn in place on a terminal, and left out of logs and pipes.

    Rich's own live display would draw results on stderr with it, wherever stdout leads.
    """

    def __init__(self) -> None:
        self._console = console(stderr=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()

    def show(self, share_done: float, words: str) -> None:
        if self._console.is_interactive:
            self.clear()
            bar = ProgressBar(total=1, completed=share_done, width=30)
            self._console.print(bar, f" {words}", end="", soft_wrap=False)

    def clear(self) -> None:
        if self._console.is_interactive:
            self._console.control(
                Control((ControlType.ERASE_IN_LINE, 2), ControlType.CARRIAGE_RETURN)
            )


@dataclass(frozen=True)
class ErrorReport:
    """An error, as a user or a script is told of it."""

    code: str
    message: str

    @classmethod
    def of(cls, error: Exception) -> Self:
        match error:
            case CodedError():
                return cls(error.code, str(error))
            case MemoryError():
                return cls("too_large", "there is not enough memory; use fewer --jobs or channels")
            case OSError(strerror=str(reason)):
                return cls("system", f"{error.filename}: {reason}" if error.filename else reason)
            case _:
                return cls(
                    "internal",
                    f"a fault in qgate ({type(error).__name__}: {error}); please report it, with "
                    "the output of the same command run with QGATE_TRACEBACK=1",
                )


def format_of(out: Path | None, by_suffix: Mapping[str, T], default: T) -> T:
    return by_suffix.get(out.suffix.lower(), default) if out else default


def write(text: str, out: Path | None) -> None:
    """Write UTF-8 to stdout, or to a file that only its owner may read."""
    from qgate.evidence.storage.files import explained, whole_file

    content = text.encode(errors="backslashreplace")
    if out is None:
        echo(content, nl=False)
        return
    if out.exists() and not out.is_file():
        raise InputError("bad_options", f"{out} is not a file. Give --out the name of one.")
    with explained(out), whole_file(out) as file:
        file.write(content)
    console(stderr=True).print(printable(f"Wrote {out}."))


def write_files(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Write files in the order given, making the folder if it is absent."""
    from qgate.evidence.storage.files import explained, make_folder, whole_file

    with explained(folder):
        make_folder(folder)
        for name, content in files.items():
            with whole_file(folder / name) as file:
                file.write(content)
    return [folder / name for name in files]


def write_record(folder: Path, record_id: str, envelope: bytes, audio: bytes | None) -> Path:
    """Write a record and its audio: the audio first, so that whoever sees the record has both."""
    files = {} if audio is None else {f"{record_id}.wav": audio}
    return write_files(folder, {**files, f"{record_id}.dsse.json": envelope})[-1]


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
