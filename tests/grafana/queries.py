"""The dashboards' queries, expanded as Grafana 11.6 expands them. It imports nothing of the tests.

    for query in queries():
        if query.is_sql:
            connection.execute(expand(query.text, View(start, end, choose(turbine=..., weld=...))))

Time them as the user that deploy/postgres/reader.sh makes, since its settings count.
"""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

FOLDER = Path(__file__).parents[2] / "deploy/grafana/dashboards"
_VARIABLE = re.compile(r"\$(\w+)|\[\[(\w+?)(?::(\w+))?\]\]|\$\{(\w+)(?:\.[^:}]+)?(?::([^}]+))?\}")
#: The data source's `timeInterval`.
_SCRAPE_S = 15


@dataclass(frozen=True)
class Query:
    board: str
    #: The panel's title, or the variable's name after a `$`.
    title: str
    text: str
    is_sql: bool
    #: As in the JSON. Both are empty for a variable.
    panel: dict = field(default_factory=dict, repr=False)
    target: dict = field(default_factory=dict, repr=False)

    @property
    def name(self):
        return f"{self.board}: {self.title} {self.target.get('refId', '')}".strip()


@dataclass(frozen=True)
class View:
    """What the user has chosen. Times are in seconds."""

    start: float
    end: float
    variables: dict = field(default_factory=dict)

    @property
    def step(self):
        return max(_SCRAPE_S, int((self.end - self.start) / 1000))


def dashboards():
    """By the uid without its `windtwin-`."""
    boards = [json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))]
    return {board["uid"].removeprefix("windtwin-"): board for board in boards}


def queries():
    found = []
    for name, board in dashboards().items():
        for variable in board["templating"].get("list", []):
            found.append(Query(name, f"${variable['name']}", variable["query"], is_sql=True))
        for panel in board["panels"]:
            is_sql = panel["datasource"]["type"] != "prometheus"
            for target in panel["targets"]:
                text = target["rawSql" if is_sql else "expr"]
                found.append(Query(name, panel["title"], text, is_sql, panel, target))
    return found


def choose(**names):
    """The values that the variables' own queries give for these names."""
    return {variable: name.encode().hex() for variable, name in names.items()}


def expand(text, view):
    """SQL. The browser fills in the variables, and the server then works on the whole text."""
    text = _VARIABLE.sub(lambda found: _variable(found, view.variables), text)
    text = text.replace("$__unixEpochFrom()", str(int(view.start)))
    text = text.replace("$__unixEpochTo()", str(int(view.end)))
    # Some releases do this without regard to quotes.
    text = re.sub(r"--[^\n]*", "", re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL))
    return _finished(text)


def expand_promql(text, view):
    window = max(view.step + _SCRAPE_S, 4 * _SCRAPE_S)
    return _finished(text.replace("$__rate_interval", f"{window}s"))


def _variable(found, variables):
    name, form = found[1] or found[2] or found[4], found[3] or found[5]
    if name not in variables:
        return found[0]
    if form != "percentencode":
        raise ValueError(f"{found[0]} would let a value from the address bar into the SQL.")
    return quote(variables[name], safe="")


def _finished(text):
    if left := _VARIABLE.search(text):
        raise ValueError(f"{left[0]} is no variable or macro that is known here.")
    return text
