"""What the twin has acknowledged of each watched file."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, NonNegativeInt, ValidationError

from windtwin.core.errors import InputError

#: A file's size, and the times of its last write and its last change of any kind.
Stamp = tuple[int, int, int]


class Sent(BaseModel):
    stamp: Stamp
    #: How many bytes from its start, and their digest.
    length: NonNegativeInt
    digest: str


class Ledger(BaseModel):
    version: Literal[1] = 1
    #: A digest, since an address may hold a password.
    destination: str
    #: By URI, which can spell any name.
    files: dict[str, Sent]


def read_ledger(path: Path, destination: str) -> Ledger:
    with _explained(path):
        tempfile.TemporaryFile(dir=path.parent).close()  # To fail before anything is sent.
        if not path.exists():
            return Ledger(destination=destination, files={})
        text = path.read_bytes()
    try:
        ledger = Ledger.model_validate_json(text)
    except ValidationError:
        raise InputError(
            f"{path} is not a state file of version 1. Give another --state, or remove it: "
            "every file is then sent again, which does no harm."
        ) from None
    if ledger.destination != destination:
        raise InputError(f"{path} tells what another twin has been sent. Give another --state.")
    return ledger


def write_ledger(path: Path, ledger: Ledger) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with _explained(path):
        with draft.open("wb") as file:
            file.write(ledger.model_dump_json().encode())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"The state cannot be kept in {path}: {error.strerror}. Give another --state."
        ) from None
