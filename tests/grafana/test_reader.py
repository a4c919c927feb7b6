"""The read-only user, as deploy/postgres/reader.sh makes it."""

import uuid

import psycopg
import pytest
from sqlalchemy import create_engine, make_url

from deployed.servers import PASSWORD
from grafana.queries import View, choose
from grafana.sources import QUERIES, History, make_reader
from windtwin_services.dashboard import tables
from windtwin_services.runtime.deployed.database import set_up


@pytest.fixture
def database(postgres):
    """Owned, as on a server of one's own, by another user than its administrator."""
    name = f"r{uuid.uuid4().hex[:8]}"
    postgres.execute(f"CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}'")
    postgres.execute(f"CREATE DATABASE {name} OWNER {name}")
    postgres.execute(f"REVOKE ALL ON DATABASE {name} FROM PUBLIC")
    return name


def migrate(postgres, database):
    login = {"drivername": "postgresql+psycopg", "username": database, "password": PASSWORD}
    engine = create_engine(make_url(postgres.url(database)).set(**login))
    with engine.begin() as connection:
        set_up(connection)
    engine.dispose()


@pytest.fixture
def reader(postgres, database, tmp_path):
    migrate(postgres, database)
    make_reader(postgres, database, tmp_path, owner=database).check_returncode()
    return History(postgres, database)


def test_it_reads_tables_that_were_there_before_and_changes_none(reader):
    for name, table in tables.history.tables.items():
        assert reader.execute(f"SELECT count(*) FROM {name}").rows == [{"count": 0}]
        key = next(iter(table.primary_key)).name
        changes = f"INSERT INTO {name} DEFAULT VALUES", f"UPDATE {name} SET {key} = {key}"
        for change in (*changes, f"DELETE FROM {name}", f"TRUNCATE {name}", f"DROP TABLE {name}"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                reader.execute(change)
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        reader.execute("CREATE TABLE mine ()")


def test_it_reads_tables_that_are_made_later_and_no_panel_invents_a_row(
    postgres, database, tmp_path
):
    make_reader(postgres, database, tmp_path, owner=database).check_returncode()
    migrate(postgres, database)
    reader, view = History(postgres, database), View(0, 2e9, choose(turbine="", weld=""))
    assert [query.name for query in QUERIES if query.is_sql and reader.ask(query, view).rows] == []


def test_a_second_run_renews_the_password(postgres, database, reader, tmp_path):
    done = make_reader(postgres, database, tmp_path, "another", database)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    renewed = History(postgres, database, "another").execute("SHOW jit")
    assert renewed.rows == [{"jit": "off"}]
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        reader.execute("SELECT 1")
    make_reader(postgres, database, tmp_path, owner=database).check_returncode()


@pytest.mark.parametrize(
    ("given", "words"), [({"password": ""}, "is empty"), ({"owner": "nobody"}, "does not exist")]
)
def test_a_mistake_is_refused_and_changes_nothing(
    postgres, database, reader, tmp_path, given, words
):
    done = make_reader(postgres, database, tmp_path, **{"password": "another"} | given)
    assert done.returncode != 0 and words in done.stderr
    assert reader.execute("SELECT count(*) FROM latest").rows == [{"count": 0}]
