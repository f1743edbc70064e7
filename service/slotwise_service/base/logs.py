"""Log lines on standard error. A message is fixed text, and its particulars are fields."""

import json
import logging
import os

from pythonjsonlogger.core import RESERVED_ATTRS
from pythonjsonlogger.json import JsonFormatter

FORMAT_VARIABLE = "SLOTWISE_LOG_FORMAT"


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        fields = (
            f"{k}={json.dumps(v, default=str)}" for k, v in vars(record).items() if k not in RESERVED_ATTRS
        )
        return " ".join([super().formatMessage(record), *fields])


def configure() -> None:
    """Log as text, or as JSON if the variable FORMAT_VARIABLE says so. Child processes inherit it."""
    handler = logging.StreamHandler()
    if os.environ.get(FORMAT_VARIABLE) == "json":
        names = {"levelname": "level", "name": "logger"}
        formatter = JsonFormatter(
            "%(levelname)s %(name)s %(process)d %(message)s", rename_fields=names, timestamp="time"
        )
        handler.setFormatter(formatter)
    else:
        handler.setFormatter(_Text("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.captureWarnings(True)
