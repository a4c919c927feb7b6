"""The routes that take data. Their bodies are the messages of the input topics."""

import asyncio
import json
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from io import BytesIO
from tempfile import SpooledTemporaryFile
from typing import IO, Any, Literal

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from windtwin.core.messages import Input, Rejected, Stream
from windtwin.io.inbound import LARGEST_BYTES, ScadaRow, SignalBlock, StopRow, WaveRow

MOST_MESSAGES = 10_000
#: Requests that may wait for the stages at once. It bounds the memory that their bodies take.
_MOST_WAITING = 64
_IN_MEMORY_BYTES = 2**16
#: How long a body may pause, and take in all: 4 MiB at 56 kbit/s.
_LONGEST_PAUSE_S, _LONGEST_UPLOAD_S = 30, 600
_FORMS: dict[Stream, tuple[type[BaseModel], ...]] = {
    "scada": (ScadaRow, StopRow),
    "waves": (WaveRow,),
    "signals": (SignalBlock,),
}


class RowCounts(BaseModel):
    used: int
    duplicate: int
    too_late: int
    rejected: int


class Receipt(BaseModel):
    """Sent once the data is on disk."""

    version: Literal[1] = 1
    rows: RowCounts
    #: The first few. `line` counts the request's messages from 0.
    rejections: list[Rejected]


@dataclass
class Delivery:
    stream: Input
    bodies: list[bytes]
    answer: Future[Receipt] = field(default_factory=Future)


def ingest_routes(deliver: Callable[[Delivery], None]) -> APIRouter:
    router, room = APIRouter(prefix="/ingest"), asyncio.Semaphore(_MOST_WAITING)

    def add(stream: Stream) -> None:
        @router.post(
            f"/{stream}",
            name=f"ingest_{stream}",
            openapi_extra=_described(stream),
            responses={
                408: {"description": "The body has stalled."},
                413: {"description": "The body is too large."},
                422: {"description": "Every row was rejected.", "model": Receipt},
            },
        )
        async def take(request: Request, response: Response) -> Receipt:
            """One message, or a JSON list of them."""
            _check_headers(request)
            # A body waits on disk until it is whole, so a client that stalls holds no room.
            with SpooledTemporaryFile(_IN_MEMORY_BYTES) as body:
                await _receive(request, body)
                async with room:
                    body.seek(0)
                    deliver(delivery := Delivery(stream, _messages(body.read())))
                    receipt = await asyncio.wrap_future(delivery.answer)
            rows = receipt.rows
            if rows.rejected and not (rows.used or rows.duplicate or rows.too_late):
                response.status_code = 422
            return receipt

    for stream in _FORMS:
        add(stream)
    return router


def _described(stream: Stream) -> dict[str, Any]:
    one = {"anyOf": [form.model_json_schema() for form in _FORMS[stream]]}
    many = {"type": "array", "items": one, "maxItems": MOST_MESSAGES}
    content: dict[str, Any] = {"application/json": {"schema": {"oneOf": [one, many]}}}
    if stream == "signals":
        content["application/octet-stream"] = {"schema": {"type": "string", "format": "binary"}}
    return {"requestBody": {"required": True, "content": content}}


def _check_headers(request: Request) -> None:
    # On loopback there may be no token, and any site that the user visits can post to it.
    if "origin" in request.headers:
        raise HTTPException(403, "Web pages may not send data. Leave out the header 'Origin'.")
    if request.headers.get("content-encoding", "identity") != "identity":
        raise HTTPException(415, "Send the body uncompressed.")
    _check_size(int(request.headers.get("content-length", 0)))


def _check_size(size: int) -> None:
    if size > LARGEST_BYTES:
        raise HTTPException(413, f"The body is over {LARGEST_BYTES // 2**20} MiB. Split it.")


async def whole_body(request: Request) -> bytes:
    await _receive(request, body := BytesIO())
    return body.getvalue()


async def _receive(request: Request, body: IO[bytes]) -> None:
    try:
        async with asyncio.timeout(_LONGEST_UPLOAD_S), asyncio.timeout(_LONGEST_PAUSE_S) as pause:
            async for chunk in request.stream():
                _check_size(body.tell() + len(chunk))
                body.write(chunk)
                pause.reschedule(asyncio.get_running_loop().time() + _LONGEST_PAUSE_S)
    except ClientDisconnect:
        raise HTTPException(400, "The body was cut off.") from None
    except TimeoutError:
        hint = "The body has stalled, and none of it was taken. Send it again."
        raise HTTPException(408, hint, {"Connection": "close"}) from None
    except OSError as error:
        raise HTTPException(503, f"The body cannot be kept: {error.strerror}.") from None


def _messages(body: bytes) -> list[bytes]:
    """What is no list goes on whole, and ingest says what is wrong with it."""
    if not body.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"["):
        return [body]
    try:
        listed = json.loads(body)
        if len(listed) > MOST_MESSAGES:
            raise HTTPException(413, f"The list has over {MOST_MESSAGES:,} messages. Split it.")
        return [json.dumps(message, separators=(",", ":")).encode() for message in listed]
    except (ValueError, RecursionError):
        return [body]
