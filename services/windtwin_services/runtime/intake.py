"""The routes that take data. Their bodies are the messages of the input topics."""

import asyncio
import json
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Literal

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from windtwin.core.messages import Rejected, Stream
from windtwin.io.inbound import LARGEST_BYTES, ScadaRow, SignalBlock, StopRow, WaveRow

MOST_MESSAGES = 10_000
#: Requests that may wait for the stages at once. It bounds the memory that their bodies take.
_MOST_WAITING = 64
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
    stream: Stream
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
                413: {"description": "The body is too large."},
                422: {"description": "Every row was rejected.", "model": Receipt},
            },
        )
        async def take(request: Request, response: Response) -> Receipt:
            """One message, or a JSON list of them."""
            _check_headers(request)
            async with room:
                delivery = Delivery(stream, _messages(await _body(request)))
                deliver(delivery)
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


async def _body(request: Request) -> bytes:
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            _check_size(len(body))
    except ClientDisconnect:
        raise HTTPException(400, "The body was cut off.") from None
    return bytes(body)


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
