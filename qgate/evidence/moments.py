"""Dates and times as people write them."""

import re
from datetime import UTC, date, datetime, time, timedelta

from device_io.errors import InputError
from qgate.evidence.formats.entry import timestamp


def moment(text: str | None, *, through_day: bool = False) -> str | None:
    """A date or a time, as the log writes times. A date is its first moment, or the next day's."""
    if text is None:
        return None
    try:
        if re.fullmatch(r"\d{4}-?\d\d-?\d\d", text):
            when = datetime.combine(date.fromisoformat(text) + timedelta(days=through_day), time())
        else:
            when = datetime.fromisoformat(text.upper())
        return timestamp(when if when.tzinfo else when.replace(tzinfo=UTC))
    except OverflowError:  # Such as through 9999-12-31, which people write for "no end".
        end = datetime.min if text.startswith("0") else datetime.max  # noqa: DTZ901
        return timestamp(end.replace(tzinfo=UTC))
    except ValueError as error:
        raise InputError(
            "bad_time", f"{text!r} is not a time. Write 2027-03-31, or 2027-03-31T14:00+01:00."
        ) from error
