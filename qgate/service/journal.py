"""The operational log: JSON lines on stderr, with no samples, secrets or subject data."""

import logging
import sys
import traceback
from pathlib import Path

import structlog


def start_journal() -> None:
    stamps: list[structlog.typing.Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True, key="time"),
        _locate_exception,
    ]
    structlog.configure(
        processors=[*stamps, structlog.processors.JSONRenderer()],
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processor=structlog.processors.JSONRenderer(), foreign_pre_chain=stamps
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    # These warn once for each malformed request or dropped connection, which anyone could flood.
    for name in ("uvicorn", "asyncio"):
        logging.getLogger(name).setLevel(logging.ERROR)


def _locate_exception(
    _logger: object, _level: str, event: structlog.typing.EventDict
) -> structlog.typing.EventDict:
    """Its type and its frames, but not its message, which may quote what a caller sent."""
    match event.pop("exc_info", None):
        case (BaseException() as error) | (_, BaseException() as error, _):
            frames = traceback.extract_tb(error.__traceback__)
            event["exception"] = type(error).__name__
            event["at"] = [f"{Path(f.filename).name}:{f.lineno} {f.name}" for f in frames]
    return event
