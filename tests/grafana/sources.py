"""The two data sources, real, and asked as Grafana asks them."""

import os
import subprocess
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import httpx
import psycopg
import yaml

from deployed.servers import PASSWORD, Server
from grafana.queries import expand, expand_promql, queries
from support import program, write

DEPLOY = Path(__file__).parents[2] / "deploy"
READER_PASSWORD = "it's a \\ `chosen` $one"
QUERIES = queries()
_KINDS = dict.fromkeys(("int4", "int8", "float8", "numeric"), "number")
_KINDS |= {"text": "string", "timestamptz": "time"}


class Frame(NamedTuple):
    #: Grafana's type of each field, in order.
    kinds: dict
    rows: list

    def column(self, name):
        return [row[name] for row in self.rows]

    def by(self, name):
        return {row[name]: row for row in self.rows}


def find(board, title, ref="A"):
    """The query of the one panel whose title starts so."""
    (query,) = [
        query
        for query in QUERIES
        if query.board == board
        and query.title.startswith(title)
        and query.target.get("refId", "A") == ref
    ]
    return query


def make_reader(postgres, database, folder, password=READER_PASSWORD, owner="twin"):
    environment = {
        "PATH": f"{Path(program('psql')).parent}{os.pathsep}{os.environ['PATH']}",
        "READER_PASSWORD_FILE": write(folder / "reader_password", password + "\n"),
        "DATABASE_PASSWORD_FILE": write(folder / "database_password", PASSWORD),
    }
    command = [DEPLOY / "postgres/reader.sh", owner, postgres.url(database)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)


class History:
    def __init__(self, postgres, database, password=READER_PASSWORD):
        self._login = {"user": "windtwin_reader", "password": password, "autocommit": True}
        self._url = postgres.url(database)

    def execute(self, statement, **settings):
        options = " ".join(f"-c {name}={value}" for name, value in settings.items())
        with psycopg.connect(self._url, **self._login, options=options) as connection:
            cursor = connection.execute(statement)
            kinds = {column.name: _KINDS[column.type_display] for column in cursor.description}
            assert len(kinds) == len(cursor.description), "two fields have one name"
            values = [[float(v) if isinstance(v, Decimal) else v for v in row] for row in cursor]
        return Frame(kinds, [dict(zip(kinds, row, strict=True)) for row in values])

    def ask(self, query, view):
        return self.execute(expand(query.text, view))


class Prometheus(Server):
    """With the deployed configuration, but a quicker pace, and fixed targets in place of DNS."""

    hard_signal = Server.stop_signal

    def __init__(self, replicas):
        super().__init__()
        self._replicas = replicas

    def prepare(self):
        settings = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        del settings["alerting"], settings["scrape_configs"][0]["dns_sd_configs"]
        settings["global"] = {"scrape_interval": "2s", "evaluation_interval": "2s"}
        settings["rule_files"] = [str(DEPLOY / "prometheus" / f) for f in settings["rule_files"]]
        settings["scrape_configs"][0]["static_configs"] = [
            {"targets": [f"127.0.0.1:{r.port}"], "labels": {"__meta_dns_name": r.service}}
            for r in self._replicas
        ]
        write(self.folder / "prometheus.yml", yaml.safe_dump(settings))

    def command(self):
        options = "--config.file=prometheus.yml", "--storage.tsdb.path=data"
        return [program("prometheus"), *options, f"--web.listen-address=127.0.0.1:{self.port}"]

    def _get(self, path, **parameters):
        address = f"http://127.0.0.1:{self.port}{path}"
        return httpx.get(address, params=parameters, trust_env=False, timeout=30)

    def answers(self):
        try:
            return self._get("/-/ready").is_success
        except httpx.TransportError:
            return False

    def series(self, expression, route="query", **times):
        answer = self._get(f"/api/v1/{route}", query=expression, **times).json()
        assert answer["status"] == "success", answer
        return answer["data"]["result"]

    def ask(self, query, view):
        """One frame, with a field for each series, or for each label if a table is asked for."""
        expression = expand_promql(query.text, view)
        if query.target["instant"]:
            found = self.series(expression, time=view.end)
        else:
            times = {"start": view.start, "end": view.end, "step": view.step}
            found = self.series(expression, "query_range", **times)
        if query.target.get("format") == "table":
            labels = {name: "string" for series in found for name in series["metric"]}
            rows = [dict.fromkeys(labels) | _sample(s["value"]) | s["metric"] for s in found]
            return Frame({"Time": "time", **labels, "Value": "number"}, rows)
        return _joined(found, query.target["legendFormat"])


def _sample(pair):
    return {"Time": datetime.fromtimestamp(pair[0], UTC), "Value": float(pair[1])}


def _joined(found, legend):
    names = [legend.replace("{{", "{").replace("}}", "}").format(**s["metric"]) for s in found]
    assert len(set(names)) == len(names), "two series have one legend"
    rows = {}
    for name, series in zip(names, found, strict=True):
        for time, value in (_sample(p).values() for p in series.get("values") or [series["value"]]):
            rows.setdefault(time, {"time": time} | dict.fromkeys(names))[name] = value
    return Frame({"time": "time"} | dict.fromkeys(names, "number"), [rows[t] for t in sorted(rows)])
