"""`qgate stats`: a programme's figures, from a state folder or from clinics' bundles."""

import io
from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text
from typer import Argument, Option

from device_io.errors import InputError
from device_io.text import printable
from qgate.cli import auditing, findings, options
from qgate.cli.terminal import console
from qgate.cli.writing import Out, format_of, write

if TYPE_CHECKING:
    from qgate.reports.programme import Programme
    from qgate.reports.wording import Table

_PIPED_COLUMNS = 160


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"
    CSV = "csv"
    HTML = "html"


def stats(
    bundles: Annotated[
        list[Path] | None,
        Argument(metavar="BUNDLE", help="Exports, or folders of them. Default: the state folder."),
    ] = None,
    keys: auditing.Keys = None,
    since: auditing.Since = None,
    until: auditing.Until = None,
    policy: Annotated[
        str | None, Option(metavar="NAME", help="Only takes judged by this policy.")
    ] = None,
    allow_compromised: auditing.AllowCompromised = False,
    out: Out = None,
    chosen: Annotated[
        Format | None, Option("--format", help="Default: as --out ends, else text.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="The same as --format json.")] = False,
    state: options.State = None,
) -> None:
    """Show a programme's pass rates, and any sensor or group that stands out.

    Every source is verified first. If one fails, there are no figures and the exit code is 1.
    """
    from qgate.reports import programme as figures

    if as_json and chosen not in (None, Format.JSON):
        raise InputError("bad_options", f"Give --json or --format {chosen}, and not both.")
    by_suffix = {f".{each}": each for each in Format}
    form = Format.JSON if as_json else chosen or format_of(out, by_suffix, Format.TEXT)
    wanted = figures.Filter(
        since=auditing.moment(since), until=auditing.moment(until, through_day=True), policy=policy
    )
    trusted, folder = auditing.read_keys(keys), auditing.state_in(state)
    if bundles and not trusted:
        raise InputError("no_key", "Say whose signatures to trust: --key PEM for each clinic.")
    source = "the bundles" if bundles else folder.folder
    with findings.verifying(source, as_json=form is Format.JSON) as progress:
        if bundles:
            takes = figures.takes_in_bundles(
                _files(bundles), trusted, wanted, allow_compromised=allow_compromised
            )
        else:
            takes = figures.takes_in_log(
                folder,
                trusted or folder.own_keys(),
                wanted,
                progress,
                allow_compromised=allow_compromised,
            )
    programme = figures.summarise(takes)
    match form:
        case Format.JSON:
            write(programme.model_dump_json() + "\n", out)
        case Format.CSV:
            write(figures.programme_csv(programme), out)
        case Format.HTML:
            write(figures.programme_page(programme), out)
        case Format.TEXT if out is None and console().is_terminal:
            _show(programme, console())
        case Format.TEXT:
            text = io.StringIO()
            _show(programme, Console(file=text, width=_PIPED_COLUMNS, color_system=None))
            write(text.getvalue(), out)


def _files(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        if not path.is_dir():
            yield path
        elif found := sorted(path.glob("[!.]*.[zZ][iI][pP]")):
            yield from found
        else:
            raise InputError(
                "no_bundle", f"{path} holds no .zip bundle. For a state folder, use --state."
            )


def _show(programme: "Programme", screen: Console) -> None:
    from qgate.reports.programme import tables

    screen.print(_text(f"{tables.scope(programme)}."))
    for cohort in programme.cohorts:
        period = f"{cohort.first[:10]} to {cohort.last[:10]}"
        screen.print(Text(f"\n{cohort.kind.upper()} TAKES, {period}", "bold"))
        for name, value in tables.headline(cohort).items():
            screen.print(Text.assemble((f"  {name:<22}", "dim"), value))
        for alert in cohort.alerts:
            screen.print(_text(f"! {alert.title}. ", "bold yellow") + _text(alert.message))
        for table in tables.every_table(cohort):
            _show_table(table, screen)
    if not programme.cohorts:
        screen.print("No decision was found, so there are no figures.")
    _show_table(tables.sources(programme), screen)


def _show_table(table: "Table", screen: Console) -> None:
    if not table.rows:
        return
    drawn = _drawn(table, " ({})")
    if screen.measure(drawn, options=screen.options.update_width(10_000)).maximum > screen.width:
        drawn = _drawn(table, "\n{}")
    screen.print()
    screen.print(_text(table.title, "bold") + _text(table.note and f"  {table.note}", "dim"))
    screen.print(drawn, soft_wrap=False)


def _drawn(table: "Table", note_form: str) -> RichTable:
    header, *rows = (
        [
            _text(cell.text) + Text(cell.note and note_form.format(printable(cell.note)), "dim")
            for cell in row
        ]
        for row in table.cells
    )
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for place, name in enumerate(header):
        drawn.add_column(name, justify="left" if place < table.labels else "right", overflow="fold")
    for row in rows:
        drawn.add_row(*row)
    return drawn


def _text(text: str, style: str = "") -> Text:
    return Text.assemble((printable(text), style))
