"""What was not used, by reason.

The table has no index but its key: a reason holds the sender's words, of any length, and
PostgreSQL cannot index a long text. So each query reads all of it, and there are few queries.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal, get_args

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    Subquery,
    and_,
    case,
    false,
    func,
    select,
    true,
)

from windtwin.core.time import iso_or_none
from windtwin.twin.history import Document
from windtwin_services.dashboard import tables

Order = Literal["count", "last"]
Kind = Literal["rejected", "value", "too_late"]
_TURBINES_NAMED = 10
#: Of a reason with more stored rows, only about so many are sorted to find its examples.
_ROWS_SORTED = 1000
_REASONS_A_QUERY = 500

_table = tables.rejected.c
_CAUSE = _table.kind, _table.stream, _table.reason
_EXAMPLE = _table.origin.label("file"), _table.line, _table.turbine, _table.time, _table.found
#: The kind, the stream and the reason.
_Cause = tuple[str, str, str]


@dataclass(frozen=True)
class Selection:
    turbine: str | None = None
    #: Text that a reason must hold.
    find: str | None = None
    #: How many reasons of each kind, the first by `order`.
    limit: int | None = None
    order: Order = "count"
    #: Whether the examples are the newest, or else the earliest.
    newest: bool = False


def listing(connection: Connection, examples: int, selection: Selection) -> Document:
    rows = connection.execute(_summary(selection))
    causes = {cause: list(shares) for cause, shares in groupby(rows, _cause)}
    found = _examples(connection, [shares[0] for shares in causes.values()], examples, selection)
    totals = {kind: {"count": 0, "reasons": 0} for kind in get_args(Kind)}
    for (kind, _, _), (row, *_) in causes.items():
        totals[kind] = {"count": int(row.kind_total), "reasons": row.kind_reasons}
    reasons = [_reason(shares) | {"examples": found[cause]} for cause, shares in causes.items()]
    return {"version": 1, "totals": totals, "reasons": reasons}


def _cause(row: Row[Any]) -> _Cause:
    return row.kind, row.stream, row.reason


def _reason(shares: list[Row[Any]]) -> Document:
    row = shares[0]
    return {
        "kind": row.kind,
        "lost": "values" if row.kind == "value" else "rows",
        "stream": row.stream,
        "reason": row.reason,
        "count": int(row.total),
        "first": iso_or_none(row.first),
        "last": iso_or_none(row.last),
        "turbine_count": row.turbines,
        "turbines": [
            {"id": each.turbine, "count": int(each.share)}
            for each in shares
            if each.turbine is not None
        ],
    }


def _standing(selection: Selection) -> list[ColumnElement[bool]]:
    """A count of 0 withdraws a rejection, since its row was used after all."""
    own = [] if selection.turbine is None else [_table.turbine == selection.turbine]
    return [_table["count"] > 0, *own]


def _shares(selection: Selection) -> Subquery:
    """One row for each reason and turbine, with the reason's own figures in each."""
    query = select(*_CAUSE, _table.turbine).where(*_standing(selection))
    if selection.find:
        query = query.where(_table.reason.icontains(selection.find, autoescape=True))
    share = func.sum(_table["count"])
    unnamed_last = _table.turbine.is_(None), share.desc(), _table.turbine
    of_reason = {
        "total": func.sum(share),
        "stored": func.sum(func.count()),
        "first": func.min(func.min(_table.time)),
        "last": func.max(func.max(_table.time)),
        "turbines": func.count(_table.turbine),
    }
    query = query.add_columns(
        share.label("share"),
        func.row_number().over(partition_by=_CAUSE, order_by=unnamed_last).label("place"),
        *(figure.over(partition_by=_CAUSE).label(name) for name, figure in of_reason.items()),
    )
    return query.group_by(*_CAUSE, _table.turbine).subquery()


def _summary(selection: Selection) -> Select[Any]:
    """The rows of `_shares` to list, in order, with the totals of their kind."""

    def order(rows: Subquery) -> list[ColumnElement[Any]]:
        lead = [rows.c.last.desc().nulls_last()] if selection.order == "last" else []
        return [*lead, rows.c.total.desc(), rows.c.stream, rows.c.reason]

    shares = _shares(selection)
    kind, once = shares.c.kind, shares.c.place == 1
    ranked = select(
        shares,
        func.dense_rank().over(partition_by=kind, order_by=order(shares)).label("rank"),
        func.sum(shares.c.total).filter(once).over(partition_by=kind).label("kind_total"),
        func.count().filter(once).over(partition_by=kind).label("kind_reasons"),
    )
    rows = ranked.where(shares.c.place <= _TURBINES_NAMED).subquery()
    query = select(rows).order_by(*order(rows), rows.c.kind, rows.c.place)
    return query if selection.limit is None else query.where(rows.c.rank <= selection.limit)


def _examples(
    connection: Connection, reasons: list[Row[Any]], count: int, selection: Selection
) -> dict[_Cause, list[Document]]:
    """From the likely rows of many reasons at once, and where those are too few, from all."""
    keys = _table.time, _table.line, _table.key
    order = [(key.desc() if selection.newest else key.asc()).nulls_last() for key in keys]
    rows = select(*_CAUSE, *_EXAMPLE).where(*_standing(selection))
    place = func.row_number().over(partition_by=_CAUSE, order_by=order).label("place")
    found: dict[_Cause, list[Document]] = defaultdict(list)
    for start in range(0, len(reasons) if count else 0, _REASONS_A_QUERY):
        likely = _likely(reasons[start : start + _REASONS_A_QUERY], selection.newest)
        numbered = rows.add_columns(place).where(likely).subquery()
        query = select(numbered).where(numbered.c.place <= count)
        query = query.order_by(*numbered.c["kind", "stream", "reason", "place"])
        for cause, theirs in groupby(connection.execute(query), _cause):
            found[cause] = list(map(_example, theirs))
    for reason in reasons:
        if len(found[_cause(reason)]) < min(count, reason.stored):
            query = rows.where(_is_of(reason)).order_by(*order).limit(count)
            found[_cause(reason)] = list(map(_example, connection.execute(query)))
    return found


def _likely(reasons: list[Row[Any]], newest: bool) -> ColumnElement[bool]:
    """All rows of a rare reason, and those of a frequent one near the wanted end of its time."""

    def near_the_end(reason: Row[Any]) -> ColumnElement[bool]:
        if reason.last is None:
            return false()
        span = (reason.last - reason.first) * _ROWS_SORTED // int(reason.stored)
        near: ColumnElement[bool] = (
            _table.time >= reason.last - span if newest else _table.time <= reason.first + span
        )
        return near

    named = _table.reason.in_([reason.reason for reason in reasons])
    limits = [(_is_of(each), near_the_end(each)) for each in reasons if each.stored > _ROWS_SORTED]
    return named & case(*limits, else_=true()) if limits else named


def _is_of(row: Row[Any]) -> ColumnElement[bool]:
    return and_(_table.reason == row.reason, _table.kind == row.kind, _table.stream == row.stream)


def _example(row: Row[Any]) -> Document:
    stored = {column.name: getattr(row, column.name) for column in _EXAMPLE}
    return stored | {"time": iso_or_none(row.time)}
