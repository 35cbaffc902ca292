"""Logs as one JSON object a line on standard error, so that standard output stays free for results."""

import logging
import sys
from typing import TextIO, cast

import structlog
from structlog.typing import EventDict, WrappedLogger

from fleetbid.runtime.metrics import LOG_LINES_LOST

_AS_JSON = structlog.processors.JSONRenderer(default=str)


class _StandardError:
    """A line that cannot be written is counted. No work may fail for the sake of its log."""

    def write(self, line: str) -> None:
        try:
            sys.stderr.write(line)
            sys.stderr.flush()
        except (OSError, ValueError):
            LOG_LINES_LOST.inc()

    def flush(self) -> None:
        """Each line is flushed as it is written."""


_LOG = cast(TextIO, _StandardError())


def _render(logger: WrappedLogger, level: str, fields: EventDict) -> str | bytes:
    try:
        return _AS_JSON(logger, level, fields)
    except Exception as error:
        LOG_LINES_LOST.inc()
        raise structlog.DropEvent from error


def configure_logs(level: str) -> None:
    """Libraries' logs take the same form; below a warning they are left out."""
    stamps: list[structlog.typing.Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        structlog.processors.format_exc_info,
    ]
    structlog.configure(
        processors=[*stamps, _render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: structlog.WriteLogger(_LOG),
    )
    handler = logging.StreamHandler(_LOG)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(foreign_pre_chain=stamps, processor=structlog.processors.JSONRenderer())
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
