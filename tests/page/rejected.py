"""Years of rejections, written straight into a history, and what any database must list."""

from sqlalchemy import event

from support import T0
from windtwin.core.time import DAY, WINDOW, iso
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.rejections import Selection

GHOSTS, STEADY = 1200, 3000


def fill(connection):
    rows = [
        *({"reason": f"no turbine 'G{n}'", "turbine": f"G{n}", "time": T0} for n in range(GHOSTS)),
        *(
            {"reason": "steady", "turbine": "AAB"[n % 3], "time": T0 + n * WINDOW, "line": n}
            for n in range(STEADY)
        ),
        # One straggler, long after the others.
        *(
            {"reason": "burst", "turbine": f"T{n % 12}", "time": T0 + (n or 900 * DAY), "line": n}
            for n in range(1500)
        ),
        *({"reason": "unreadable", "line": n} for n in range(1100)),
        {"reason": "100% new", "turbine": "B", "time": T0 + 1000 * DAY},
        {"reason": "steady", "kind": "too_late", "turbine": "B", "time": T0, "count": 6},
        {"reason": "steady", "kind": "too_late", "turbine": "B", "time": 4 * 10**18},
        {"reason": "steady", "turbine": "A", "time": T0 + 2000 * DAY, "count": 0},
        {"reason": "withdrawn", "kind": "value", "turbine": "A", "time": T0, "count": 0},
    ]
    usual = dict.fromkeys(tables.rejected.columns.keys()) | {"kind": "rejected", "count": 1}
    usual |= {"stream": "scada", "origin": "scada.csv"}
    connection.execute(tables.rejected.delete())
    connection.execute(
        tables.rejected.insert(), [usual | row | {"key": str(n)} for n, row in enumerate(rows)]
    )
    connection.commit()


def assert_listed(connection):
    def listed(**choices):
        return queries.rejections(connection, 3, Selection(**choices))

    def names(document):
        return [(cause["kind"], cause["reason"]) for cause in document["reasons"]]

    def lines(document):
        return [[each["line"] for each in cause["examples"]] for cause in document["reasons"][:3]]

    top = listed(limit=3, newest=True)
    frequent = [("rejected", reason) for reason in ("steady", "burst", "unreadable")]
    assert names(top) == [*frequent, ("too_late", "steady")]
    assert top["totals"] == {
        "rejected": {"count": queries.status(connection)["rejected"], "reasons": GHOSTS + 4},
        "value": {"count": 0, "reasons": 0},
        "too_late": {"count": 7, "reasons": 1},
    }
    assert lines(top) == [[2999, 2998, 2997], [0, 1499, 1498], [1099, 1098, 1097]]
    steady, burst, unreadable, _ = top["reasons"]
    assert (steady["first"], steady["last"]) == (iso(T0), iso(T0 + 2999 * WINDOW))
    assert steady["turbines"] == [{"id": "A", "count": 2000}, {"id": "B", "count": 1000}]
    assert (burst["count"], burst["turbine_count"], len(burst["turbines"])) == (1500, 12, 10)
    assert (unreadable["first"], unreadable["turbines"]) == (None, [])

    assert names(listed(limit=1, order="last")) == [
        ("too_late", "steady"),
        ("rejected", "100% new"),
    ]
    assert names(listed(find="% NEW")) == names(listed(find="%")) == [("rejected", "100% new")]
    own = listed(turbine="A", newest=True)
    assert (own["totals"]["rejected"]["count"], lines(own)) == (2000, [[2998, 2997, 2995]])

    statements = []
    event.listen(connection, "before_execute", lambda *call: statements.append(call))
    whole = queries.rejections(connection, 3)
    assert len(statements) < 10
    assert lines(whole) == [[0, 1, 2], [1, 2, 3], [0, 1, 2]]
    assert [len(cause["examples"]) for cause in whole["reasons"][3:]] == [2] + [1] * (GHOSTS + 1)
