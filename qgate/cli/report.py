"""`qgate report`: a decision or an examination, as a page or as FHIR."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from device_io.errors import InputError
from qgate.cli import auditing, findings, options
from qgate.cli.terminal import EXIT_FAILED, complain
from qgate.cli.writing import Out, format_of, write

if TYPE_CHECKING:
    from qgate.evidence.audit.bundle import Bundle
    from qgate.evidence.audit.reader import LogReader
    from qgate.reports.cases import Case, ExaminationCase


class Format(StrEnum):
    HTML = "html"
    FHIR = "fhir"


def report(
    record: Annotated[
        str | None,
        Argument(metavar="ID", help="A decision's or an examination's id, or a .dsse.json file."),
    ] = None,
    out: Out = None,
    chosen: Annotated[
        Format | None, Option("--format", help="Default: fhir if --out ends in .json, else html.")
    ] = None,
    bundle: Annotated[
        Path | None, Option(metavar="FILE", help="Read from an export. Needs --key.")
    ] = None,
    keys: auditing.Keys = None,
    codes: Annotated[
        bool, Option("--code-system", help="Write the FHIR CodeSystem of qgate's own codes.")
    ] = False,
    state: options.State = None,
) -> None:
    """Write a decision or an examination as one HTML file, or as FHIR.

    Evidence that fails verification gets a page that says so, no FHIR, and exit code 1.
    """
    from qgate.reports.fhir import code_system, fhir_bundle

    if codes == (record is not None):
        raise InputError("bad_options", "Give an id from `qgate log list`, or else --code-system.")
    if record is None:
        write(_json(code_system()), out)
        return
    with (
        findings.verifying(bundle or record),
        _opened(record, bundle, keys, state) as (case, source),
    ):
        if (chosen or format_of(out, {".json": Format.FHIR}, Format.HTML)) is Format.HTML:
            write(_page(case, source), out)
        elif not case.faults:
            write(_json(fhir_bundle(case)), out)
    for fault in case.faults:
        complain(f"verification failed. {fault}")
    raise Exit(EXIT_FAILED if case.faults else 0)


@contextmanager
def _opened(
    record: str, bundle: Path | None, keys: Sequence[Path] | None, state: Path | None
) -> Iterator[tuple["Case | ExaminationCase", "LogReader | Bundle | None"]]:
    from qgate.evidence.audit.bundle import open_bundle
    from qgate.evidence.audit.history import Trust
    from qgate.evidence.audit.reader import read_log
    from qgate.evidence.audit.record import read_record
    from qgate.evidence.formats.entry import record_id
    from qgate.reports.cases import case_in_bundle, case_in_log, lone_case

    trusted = auditing.read_keys(keys)
    envelope = read_record(Path(record)) if record.endswith(".json") else None
    wanted = record if envelope is None else record_id(envelope)
    if bundle:
        if not trusted:
            raise InputError("no_key", "Say whose signature to trust on the bundle: --key PEM.")
        with open_bundle(bundle, Trust(trusted)) as opened:
            yield case_in_bundle(opened, wanted), opened
    elif envelope is not None and trusted and state is None:
        yield lone_case(envelope, trusted), None
    else:
        folder = auditing.state_in(state)
        with read_log(folder) as log:
            yield case_in_log(log, wanted, trusted or folder.own_keys()), log


def _page(case: "Case | ExaminationCase", source: "LogReader | Bundle | None") -> str:
    from qgate.reports.cases import Case
    from qgate.reports.decision.page import decision_page, with_replay
    from qgate.reports.examination.page import examination_page

    if isinstance(case, Case):
        return decision_page(with_replay(case))
    tries = (each.with_samples(source) if source else each for each in case.tries)
    return examination_page(case, in_full=map(with_replay, tries))


def _json(resource: object) -> str:
    return json.dumps(resource, indent=2, ensure_ascii=False) + "\n"
