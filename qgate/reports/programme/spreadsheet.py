"""The figures as one CSV table, with no text that a spreadsheet would run as a formula."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import get_args, get_origin

from device_io.frozen import Frozen
from device_io.text import printable
from qgate.reports.programme.figures import Cohort, Filter, Programme

_FIRST = ["kind", "table", "by", "group", "site", "sex", "bmi_group", "device", "sensor", "sensors"]
_TABLES: dict[str, type[Frozen]] = {
    name: get_args(field.annotation)[0]
    for name, field in Cohort.model_fields.items()
    if get_origin(field.annotation) is tuple
}
_FIELDS = [column for row in _TABLES.values() for column in row.model_fields]
COLUMNS = list(dict.fromkeys([*_FIRST, *_FIELDS, *Filter.model_fields]))
"""The columns never depend on the data, so a sheet built on one export reads the next."""

_STARTS_A_FORMULA = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
_BYTE_ORDER_MARK = "\ufeff"


def programme_csv(programme: Programme) -> str:
    return as_csv(COLUMNS, _rows(programme))


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    """The CSV text. It starts with a byte-order mark, without which Excel misreads UTF-8."""
    file = io.StringIO()
    writer = csv.DictWriter(file, columns)
    writer.writeheader()
    for row in rows:
        writer.writerow({k: _inert(v) if isinstance(v, str) else v for k, v in row.items()})
    return _BYTE_ORDER_MARK + file.getvalue()


def _rows(programme: Programme) -> Iterator[dict[str, object]]:
    for cohort in programme.cohorts:
        yield {"kind": cohort.kind, "table": "overall", **cohort.overall.model_dump()}
        for table in _TABLES:
            for row in getattr(cohort, table):
                yield {"kind": cohort.kind, "table": table, **row.model_dump()}
    yield {"table": "filter", **programme.filter.model_dump()}


def _inert(text: str) -> str:
    """Quote formula characters at the start and after each ";", which some locales split on."""
    return ";".join(
        f"'{part}" if part.lstrip().lstrip('"').startswith(_STARTS_A_FORMULA) else part
        for part in printable(text).split(";")
    )
