"""The twin's own page."""

from fastapi import APIRouter


def page_routes() -> APIRouter:
    return APIRouter(include_in_schema=False)
