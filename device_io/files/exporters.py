"""Text from programs that are known by their own signature, each read by its own rules.

Any other text goes to the general reader of tables.
"""

import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import dropwhile, islice, pairwise
from pathlib import Path

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from device_io.errors import InputError
from device_io.files.contents import FileContents, SampleRate, Signal
from device_io.files.dialect import (
    SPACES,
    Dialect,
    detect,
    is_blank,
    is_comment,
    is_filled,
    lines_of,
    number,
    read_text,
    sample_lines,
    seconds_past_the_hour,
)
from device_io.files.heading import Heading
from device_io.files.names import Kind, kind_of, stated_rate_hz, time_unit_s
from device_io.files.table import TableLayout, read_columns, read_table, refuse_line
from device_io.limits import MAX_CHANNELS, check_shape
from device_io.origin import LeftOut

_SIGNATURE_CHARACTERS = 4096
_HEADING_LINES = 2 * MAX_CHANNELS + 40
_PADDING = ' \t,;|"'
"""What a spreadsheet may put round a line of a heading when it saves the file again."""
_NUMBER = r"\d{1,12}(?:[.,]\d{1,20})?(?:[eE][-+]?\d{1,2})?"
_MOST_BLOCKS = 256

_LVM_TIME = "X_Value"
_ACQKNOWLEDGE_INTERVAL = re.compile(rf'^"?({_NUMBER}) ?(\w+)/sample', re.MULTILINE)
_MONITOR_STAMP = re.compile(r"^\[?(\d\d:\d\d:\d\d[.,]\d{3})(?:\]? -?> ?|\] )", re.MULTILINE)
_LABELLED_VALUE = re.compile(r"[:=][ \t]{0,9}([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|nan)(?![\d:])")


def read(path: Path) -> FileContents:
    return parse(read_text(path))


def parse(text: str) -> FileContents:
    """Read text by the rules of the program that wrote it, or else as any table."""
    head = text[:_SIGNATURE_CHARACTERS]
    is_bracketed = re.match(r'\s*(\{\s*"|\[\s*([\[{"]|-?[\d.]+\s*,))', head)
    if is_bracketed and text[-64:].rstrip().endswith(("]", "}")):
        raise InputError(
            "unknown_format", "JSON files are not read; save the samples as CSV or WAV"
        )
    for exporter, signature, reader in _EXPORTERS:
        if re.search(signature, head, re.MULTILINE):
            contents = reader(text)
            return replace(contents, exporter=exporter)
    if _labels_its_values(text):
        return replace(_arduino_labelled(text), exporter="Arduino")
    return read_table(text)


def _labchart(text: str) -> FileContents:
    """Each block has lines such as "Interval=" and "ChannelTitle=", and then its rows."""
    first_key = re.search(r'^"?(Interval|ChannelTitle)=', text, re.MULTILINE)
    blocks = re.finditer(rf'^"?{first_key and first_key[1]}=', text, re.MULTILINE)
    starts = [found.start() for found in islice(blocks, _MOST_BLOCKS + 1)]
    if len(starts) > _MOST_BLOCKS:
        raise InputError("too_large", f"the limit is {_MOST_BLOCKS} blocks; export one of them")
    read = []
    lines_before = text.count("\n", 0, starts[0])
    for block, (start, end) in enumerate(pairwise([*starts, len(text)]), start=1):
        contents = _labchart_block(text[start:end], lines_before)
        signals = tuple(replace(s, group=(f"block {block}",)) for s in contents.signals)
        read.append(replace(contents, signals=signals))
        lines_before += text.count("\n", start, end)
    return FileContents(
        "table",
        tuple(signal for block in read for signal in block.signals),
        tuple(item for block in read for item in block.left_out),
        cut_off=read[-1].cut_off,
    )


def _labchart_block(text: str, lines_before: int) -> FileContents:
    facts: dict[str, list[str]] = {}
    first_line = 0
    for line in islice(lines_of(text), _HEADING_LINES):
        if found := re.match(r'"?(\w+)="?(.?)', line):
            dialect = Dialect(found[2] if found[2] in ("\t", ",", ";", "|") else SPACES)
            facts[found[1]] = _cells(line[found.end() :], dialect)
        elif not is_blank(line):
            break
        first_line += 1
    if not (layout := _layout_below(text, first_line)):
        return FileContents("table", ())
    titles = facts.get("ChannelTitle", [])
    ranges = (cell.rpartition(" ")[2] for cell in facts.get("Range", []))
    named_units = dict(enumerate(facts.get("UnitName", [])))
    units = [named_units.get(n, "").strip("*") or unit for n, unit in enumerate(ranges)]
    # The times are optional, and so is a date before them. The last channels may be empty.
    leading = int(_begins_with_times(text, first_line, layout))
    leading = max(leading, layout.width - len(titles)) if titles else leading
    is_unclear = layout.dialect.separator == SPACES and leading + len(titles) > layout.width
    if is_unclear or sum(n < leading for n in layout.numeric) > 1:
        raise _heading_misfit("LabChart", len(titles), layout.width - leading)
    names = ["date" if n in layout.texts else "time" for n in range(leading)] + titles
    heading = Heading(names, [""] * leading + units)
    contents = read_columns(text, first_line, layout, heading, lines_before)
    interval = re.match(rf"({_NUMBER}) ?(\w*)", " ".join(facts.get("Interval", [])))
    return _at_rate(contents, interval and _rate_of_step(interval[1], interval[2]))


def _begins_with_times(text: str, first_line: int, layout: TableLayout) -> bool:
    rows = [*filter(None, map(layout.parse, islice(lines_of(text), first_line, first_line + 9)))]
    steps = np.diff([row[0] for row in rows])
    return bool(layout.clocks) or (
        len(steps) > 1 and 0 < np.ptp(steps) + steps[0] < 1.001 * steps.min()
    )


def _acqknowledge(text: str) -> FileContents:
    """The interval, a count of channels, two lines for each, column titles and sample counts."""
    head = list(islice(lines_of(text), _HEADING_LINES))
    interval = next(filter(None, map(_ACQKNOWLEDGE_INTERVAL.match, head)))
    at, count = next(
        (n, int(found[1]))
        for n, line in enumerate(head)
        if (found := re.match(r'"?(\d{1,3}) channels?', line))
    )
    described = [line.strip(_PADDING) for line in head[at + 1 : at + 1 + 2 * count]]
    first_line = at + 1 + 2 * count
    titles = re.findall(r"\w+", "".join(head[first_line : first_line + 1]))
    has_titles = any(re.fullmatch(r"CH\d+", title) for title in titles)
    first_line += has_titles
    counts = "".join(head[first_line : first_line + 1]).replace("samples", "")
    has_counts = has_titles and re.fullmatch(rf"[\d{_PADDING}]+", counts)
    promised = [int(n[:12]) for n in re.findall(r"\d+", counts)] if has_counts else []
    # Without the counts, this is a first row of samples that happen to be whole numbers.
    is_plausible = max(promised, default=0) > text.count("\n") / 2 - first_line
    promised = promised if len(promised) == count and is_plausible else []
    first_line += bool(promised)

    layout = _layout_below(text, first_line)
    is_timed = not titles[0].startswith("CH") if has_titles else layout and layout.width > count
    if layout is None or layout.width > count + bool(is_timed):
        raise _heading_misfit("AcqKnowledge", count, layout.width if layout else 0)
    time_unit = [titles[0] if has_titles else ""] if is_timed else []
    heading = Heading(["time"] * len(time_unit) + described[0::2], time_unit + described[1::2])
    contents = read_columns(text, first_line, layout, heading)
    is_short = len(contents.signals[0].values) < max(promised, default=0)
    contents = replace(contents, cut_off=contents.cut_off or is_short)
    return _at_rate(contents, _rate_of_step(interval[1], interval[2]))


class _OpenSignalsDevice(BaseModel):
    column: list[str]
    sensor: list[str]
    label: list[str] = []
    position: int = 0
    rate_hz: float = Field(alias="sampling rate")


def _opensignals(text: str) -> FileContents:
    """The second line is JSON, with the columns, sensors and rate of each device."""
    line = next((line for line in islice(lines_of(text), _HEADING_LINES) if "{" in line), "")
    line = line.replace('""', '"') if line.startswith('"') else line
    try:
        devices = TypeAdapter(dict[str, _OpenSignalsDevice]).validate_json(
            line.strip("#" + _PADDING)
        )
    except ValidationError as error:
        raise InputError(
            "corrupt",
            "this OpenSignals heading does not give each device's columns, sensors and rate; "
            "export the file again",
        ) from error
    columns: list[Signal] = []
    for n, device in enumerate(sorted(devices.values(), key=lambda d: d.position), start=1):
        # The analogue inputs come last, after the counter and the digital lines.
        others = len(device.column) - len(device.sensor)
        labels = device.label if len(device.label) == len(device.sensor) else device.column[others:]
        kinds = [kind_of(name) or "other" for name in device.column[:others]]
        named = zip(
            [*device.column[:others], *labels],
            [*kinds, *map(opensignals_kind, labels, device.sensor)],
            strict=True,
        )
        rate, group = SampleRate(device.rate_hz, "stated"), (f"device {n}",)
        columns += [Signal(np.empty(0), rate, name, None, group, kind) for name, kind in named]
    first_line = _end_of_comments(text)
    layout = _layout_below(text, first_line)
    if layout is None or layout.numeric != tuple(range(len(columns))):
        raise _heading_misfit("OpenSignals", len(columns), layout.width if layout else 0)
    contents = read_columns(text, first_line, layout, Heading())
    pairs = zip(columns, contents.signals, strict=True)
    signals = tuple(replace(named, values=read.values, lines=read.lines) for named, read in pairs)
    return replace(contents, signals=signals)


def opensignals_kind(label: str, sensor: str) -> Kind | None:
    """What an input is, from the user's label or else from its type of sensor."""
    is_other = re.fullmatch(r"(EDA|EMG|EEG|EOG|EGG|PZT|RIP|LUX|NTC|TMP|BTN|FSR|GONIO)\w*", sensor)
    return kind_of(label) or ("other" if is_other else kind_of(re.sub("BIT(REV)?$", "", sensor)))


def _biosppy(text: str) -> FileContents:
    """Comments such as "# Labels:= PCG" give the names and the rate."""
    first_line = _end_of_comments(text)
    pairs = (line.lstrip('"# ').partition(":=") for line in islice(lines_of(text), first_line))
    facts = {key.lower(): value.strip(_PADDING) for key, _, value in pairs}
    layout = _layout_below(text, first_line)
    if layout is None:
        raise _heading_misfit("BioSPPy", 1, 0)

    def for_each_column(key: str) -> list[str]:
        value = facts.get(key, "").replace('"', "")
        splits = (re.split(r"\s*[\t,;|]\s*", value), value.split())
        return next((cells for cells in splits if len(cells) == layout.width), [])

    heading = Heading(for_each_column("labels"), for_each_column("units"))
    if facts.get("labels") and not heading.names:
        raise _heading_misfit("BioSPPy", len(facts["labels"].split("\t")), layout.width)
    rate_hz = number(facts.get("sampling rate (hz)", "none")) or math.nan
    rate = SampleRate(rate_hz, "stated") if rate_hz > 0 else None
    return _at_rate(read_columns(text, first_line, layout, heading), rate)


def _audacity(text: str) -> FileContents:
    """Sample Data Export says its scale, and in which of four ways it lays out two channels."""
    head = text[:_SIGNATURE_CHARACTERS]
    if "Sample values on dB scale" in head:
        raise InputError(
            "bad_table",
            "Audacity's heading says that the values are on a dB scale, which loses their sign; "
            "export them on the linear scale, or as WAV",
        )
    parts = re.split(r"(?m)^Right Channel\.$", text, maxsplit=1)
    # Free text may follow the heading, so the rows are found as in any table.
    tables = [read_table(part) for part in parts]
    columns = [s for table in tables for s in table.signals if s.name != "fs"]
    columns = [replace(column, name=None) for column in columns]
    if "on alternate lines" in head:
        values = columns[-1].values
        columns = [Signal(values[n : len(values) // 2 * 2 : 2]) for n in (0, 1)]
    promised = re.search(r"Length processed: (\d{1,12}) samples", head)
    is_short = bool(promised and len(columns[-1].values) < int(promised[1]))
    contents = FileContents("table", tuple(columns), cut_off=is_short or tables[-1].cut_off)
    rate_hz = next(filter(None, map(stated_rate_hz, head.split("\n"))), None)
    return _at_rate(contents, SampleRate(rate_hz, "stated") if rate_hz else None)


def _rdsamp(text: str) -> FileContents:
    """WFDB's `rdsamp -c -v`: names in single quotes, then units if the values are physical."""
    text = re.sub(r"(?m)(?<=[,;\t])-(?=[,;\t]|$)", "NaN", text)  # It marks a missing sample so.
    quoted = (re.findall(r"'([^']*)'", line) for line in islice(lines_of(text), 2))
    names, units = next(quoted), next(quoted, [])
    units = units if len(units) == len(names) else []
    layout = _layout_below(text, 1 + bool(units))
    if layout is None or layout.width != len(names):
        raise _heading_misfit("rdsamp", len(names), layout.width if layout else 0)
    is_counted = names[0].startswith("sample")
    heading = Heading(["sample index" if is_counted else "time", *names[1:]], units)
    interval = re.fullmatch(rf"({_NUMBER}) (sec)", units[0]) if units else None
    contents = read_columns(text, 1 + bool(units), layout, heading)
    return _at_rate(contents, interval and _rate_of_step(interval[1], interval[2]))


def _rigol(text: str) -> FileContents:
    """A Rigol oscilloscope puts the time between samples under "Increment", in the second line."""
    layout = _layout_below(text, 2)
    if layout is None:
        raise _heading_misfit("Rigol", 1, 0)
    names, units = (_cells(line, layout.dialect) for line in islice(lines_of(text), 2))
    heading = Heading(["sequence", *names[1:-2]], units[:-2])
    return _at_rate(read_columns(text, 2, layout, heading), _rate_of_step(units[-1], "s"))


def _arduino_monitor(text: str) -> FileContents:
    """A serial monitor puts the time at which a line arrived before it: "10:15:00.033 -> "."""
    found = map(_MONITOR_STAMP.match, lines_of(text))
    stamps = np.fromiter((seconds_past_the_hour(f[1]) if f else math.nan for f in found), float)
    text = _MONITOR_STAMP.sub("", text)
    contents = _arduino_labelled(text) if _labels_its_values(text) else read_table(text)
    timed = max(contents.signals, key=lambda signal: len(signal.values))
    if timed.lines is None:
        return contents
    clock = Signal(
        stamps[timed.lines - 1], name="time of day", kind="time_of_day", lines=timed.lines
    )
    return replace(contents, signals=(clock, *contents.signals))


def _labelled_values(line: str) -> dict[str, float]:
    """The values of a line such as "PCG:510,ECG:505"; none if it holds other numbers too."""
    *parts, rest = _LABELLED_VALUE.split(line)
    labels = [label.strip(_PADDING + ">") for label in parts[0::2]]
    if re.search(r"\d", rest) or not all(label[:1].isalpha() for label in labels):
        return {}
    values = dict(zip(labels, map(float, parts[1::2]), strict=True))
    return values if len(values) == len(labels) else {}


def _labels_its_values(text: str) -> bool:
    sample = sample_lines(text)
    return len(sample) > 10 and sum(map(bool, map(_labelled_values, sample))) > 0.8 * len(sample)


def _arduino_labelled(text: str) -> FileContents:
    """The serial plotter's "label:value" pairs, on one line or on a line each."""
    values: dict[str, tuple[array[float], array[int]]] = {}
    sample = sample_lines(text)
    counts = Counter(label for line in sample for label in _labelled_values(line))
    usual = {label for label, count in counts.items() if count > len(sample) / 50}
    heading, footer = [], list[tuple[int, str]]()
    for n, line in enumerate(lines_of(text), start=1):
        row = _labelled_values(line)
        # A label that has lost its first letters marks a line that was cut or garbled.
        is_garbled = any(known.endswith(new) for new in row.keys() - usual for known in usual)
        if not values and (is_garbled or not row.keys() & usual):
            heading += [line] * (n <= _HEADING_LINES)
        elif not is_blank(line) and (is_garbled or not row):
            footer.append((n, line))
        if footer and ((row and not is_garbled) or len(footer) > 10):
            refuse_line(*footer[0], len(usual))
        if not is_garbled and (values or row.keys() & usual):
            for label, value in row.items():
                numbers, lines = values.setdefault(label, (array("d"), array("i")))
                numbers.append(value)
                lines.append(n)
            check_shape(n, len(values) or 1, rate_hz=None)
    # The log may begin or end between the values of one moment.
    frames = max(len(numbers) for numbers, _ in values.values())
    frames -= any(len(numbers) == frames - 1 for numbers, _ in values.values())
    signals = [
        Signal(
            np.array(numbers[:frames]), name=label, is_variable=True, lines=np.array(at[:frames])
        )
        for label, (numbers, at) in values.items()
    ]
    signals += [
        Signal(np.array([hz]), name="fs") for hz in filter(None, map(stated_rate_hz, heading))
    ]
    left_out = (LeftOut.of(f"line {n}", "it follows the last sample") for n, _ in footer)
    return FileContents("table", tuple(signals), tuple(left_out))


_EXPORTERS: Sequence[tuple[str, str, Callable[[str], FileContents]]] = (
    ("LabChart", r'^"?(ChannelTitle=|Interval="?[\t,;])', _labchart),
    ("AcqKnowledge", _ACQKNOWLEDGE_INTERVAL.pattern + r'.*\n+"?\d{1,3} channel', _acqknowledge),
    ("OpenSignals", r'(?i)^"?# OpenSignals Text File Format', _opensignals),
    ("BioSPPy", r'(?i)^"?# Simple Text Format', _biosppy),
    ("Audacity", r"Sample values on \w+ scale", _audacity),
    ("rdsamp", r"\A\"?'(Elapsed time|Time|Time and date|sample #|sample interval)'", _rdsamp),
    ("Rigol", r"(?i)\A\W?X\W.*Start\W{1,4}Increment\W*\n\W?Sequence", _rigol),
    ("Arduino", _MONITOR_STAMP.pattern, _arduino_monitor),
)


def read_lvm(path: Path) -> FileContents:
    """Read a LabVIEW measurement file, whose header may be repeated above each run of rows."""
    text = read_text(path)
    found = re.search(r'^"?Separator"?(.)', text[:_SIGNATURE_CHARACTERS], re.MULTILINE)
    dialect = Dialect(found[1] if found else "\t")

    facts: dict[str, list[str]] = {}
    names: list[str] = []
    flat = array("d")
    cut_off = False
    for line_number, line in enumerate(lines_of(text), start=1):
        key, *_ = cells = [cell.strip() for cell in dialect.split(line)] or [""]
        if key in (_LVM_TIME, "Delta_X", "Y_Unit_Label"):
            cells = [cell for cell in cells if key != _LVM_TIME or cell not in ("Comment", "")]
            if facts.setdefault(key, cells) != cells:
                raise InputError(
                    "bad_table", f"the channels change at line {line_number}; split the file there"
                )
            names = facts.get(_LVM_TIME, [])
            check_shape(0, len(names) - names.count(_LVM_TIME) if names else 1, rate_hz=None)
        elif names and any(cells) and number(key) is not None:
            values = [value for cell in cells[: len(names)] if (value := number(cell)) is not None]
            if len(values) == len(names):
                flat.extend(values)
            elif line_number > text.count("\n"):
                cut_off = True
            else:
                refuse_line(line_number, line, len(names))
    if not names:
        raise InputError("corrupt", f"this LVM file has no row of column names ({_LVM_TIME} …)")
    return replace(
        _lvm_contents(facts, np.frombuffer(flat).reshape(-1, len(names)).T), cut_off=cut_off
    )


def _lvm_contents(facts: dict[str, list[str]], columns: np.ndarray) -> FileContents:
    # Times come before Delta_X, which is rounded and does not show a pause.
    is_timed = columns.shape[1] > 1 and not np.isnan(columns[0]).all()
    signals = [Signal(columns[0], name="time (s)")] if is_timed else []
    steps, units = (dict(enumerate(facts.get(key, []))) for key in ("Delta_X", "Y_Unit_Label"))
    left_out = []
    for n, name in enumerate(facts[_LVM_TIME]):
        if name == _LVM_TIME:
            continue
        if columns.size and np.isnan(columns[n]).all():
            left_out.append(LeftOut.of(name, "it is empty"))
            continue
        # LabVIEW writes a step of 1 for a waveform that was never given one.
        is_stated = not is_timed and number(steps.get(n, "")) != 1
        rate = _rate_of_step(steps.get(n, ""), "s") if is_stated else None
        signals.append(
            Signal(columns[n], rate and replace(rate, source="header"), name, units.get(n))
        )
    return FileContents("lvm", tuple(signals), tuple(left_out))


def _layout_below(text: str, first_line: int) -> TableLayout | None:
    """The layout of the rows under a heading of so many lines; None if there are none."""
    heading = sum(len(line) + 1 for line in islice(lines_of(text), first_line))
    sample = [line for line in sample_lines(text[heading:]) if not line.startswith("#")]
    has_numbers = any(is_filled(cell) for line in sample for cell in re.split(r'[\s,;|"]', line))
    return TableLayout.of(sample, detect(sample)) if has_numbers else None


def _end_of_comments(text: str) -> int:
    """How many lines there are up to the end of the first run of comments."""
    lines = enumerate(islice(lines_of(text), _HEADING_LINES))
    after = dropwhile(lambda numbered: not is_comment(numbered[1]), lines)
    return next((n for n, line in after if not (is_blank(line) or is_comment(line))), 0)


def _cells(line: str, dialect: Dialect) -> list[str]:
    cells = [cell.strip() for cell in dialect.split(line)]
    if dialect.separator == SPACES and "  " in line.strip():
        cells = re.split(r" {2,}", line.strip())
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rate_of_step(step: str, unit: str) -> SampleRate | None:
    """The rate that a written interval means, allowing for its last digit having been rounded."""
    if not re.fullmatch(_NUMBER, step) or not (value := number(step)):
        return None
    unit_s = time_unit_s(unit) or 1
    last_digit = 10.0 ** int(Decimal(step.replace(",", ".")).as_tuple().exponent)
    return SampleRate.from_step(value * unit_s, "stated", min(last_digit * unit_s, 1e-6) / 2)


def _at_rate(contents: FileContents, rate: SampleRate | None) -> FileContents:
    return replace(contents, signals=tuple(replace(s, rate=rate) for s in contents.signals))


def _heading_misfit(exporter: str, named: int, columns: int) -> InputError:
    return InputError(
        "bad_table",
        f"this {exporter} heading names {named} column(s), but the rows hold {columns}; export "
        "the file again",
    )
