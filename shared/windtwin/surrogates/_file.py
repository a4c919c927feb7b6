"""The model file: versioned JSON, checked as it is read."""

import json
from pathlib import Path

from pydantic import ValidationError

from windtwin.core.errors import InputError
from windtwin.surrogates._surrogate import Surrogate

__all__ = ["MOST_BYTES", "Surrogate", "read_surrogate"]

MOST_BYTES = 128 * 2**20
_MEND = "Make it again with `windtwin surrogate fit`."


def read_surrogate(path: Path) -> Surrogate:
    document = _document(path)
    if not isinstance(document, dict) or document.get("format") != "windtwin-surrogate":
        raise InputError(
            f"{path} is not a surrogate's model file. Give one that `windtwin surrogate fit` wrote."
        )
    if (version := document.get("version")) != 1:
        raise InputError(
            f"{path} has version {str(version)[:20]}, and this windtwin reads version 1. {_MEND}"
        )
    try:
        return Surrogate.model_validate(document)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        place = ".".join(map(str, first["loc"]))[:100] or "the whole"
        fault = first["msg"].removeprefix("Value error, ")[:200]
        raise InputError(f"{path} is damaged at {place}: {fault}. {_MEND}") from None


def _document(path: Path) -> object:
    try:
        with path.open("rb") as file:
            text = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if len(text) > MOST_BYTES:
        raise InputError(
            f"{path} is over {MOST_BYTES >> 20} MB, the limit for a model file. {_MEND}"
        )
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        if b"windtwin-surrogate" in text[:100]:
            raise InputError(f"{path} is cut short or damaged. {_MEND}") from None
        return None
