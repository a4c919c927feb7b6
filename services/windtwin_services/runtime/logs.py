"""One JSON object a line, on standard error."""

import json
import logging
from datetime import UTC, datetime


class _Json(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": self._service,
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def log_as_json(service: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json(service))
    # Libraries stay at errors: at lower levels they print whole requests, passwords among them.
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    # Kafka's client reports every try at a connection. The service says what came of them.
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    logging.captureWarnings(True)
    logging.getLogger("py.warnings").setLevel(logging.WARNING)
