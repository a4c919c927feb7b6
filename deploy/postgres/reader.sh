#!/bin/sh
# Makes the user windtwin_reader, who can read the history and change nothing, or renews its
# password. It may run at any time and again: before the tables exist, or on an older database.
#
#   READER_PASSWORD_FILE=FILE reader.sh OWNER [psql's options]
#
# OWNER is the user of WINDTWIN_DATABASE. psql must connect to that database as a user who may
# create roles and act as OWNER. DATABASE_PASSWORD_FILE may hold that user's password.
set -eu

owner=${1:?give the user who owns the tables}
shift
# In the environment, because an argument would show in the host's process list.
READER_PASSWORD=$(cat "$READER_PASSWORD_FILE")
: "${READER_PASSWORD:?$READER_PASSWORD_FILE is empty}"
export READER_PASSWORD
if [ -n "${DATABASE_PASSWORD_FILE:-}" ]; then
    PGPASSWORD=$(cat "$DATABASE_PASSWORD_FILE")
    export PGPASSWORD
fi

exec psql --no-psqlrc --quiet --set ON_ERROR_STOP=1 --set owner="$owner" "$@" <<'END'
\getenv password READER_PASSWORD
BEGIN;
-- The lock of windtwin's migrations, so that no table is made between the two grants.
SELECT pg_advisory_xact_lock(x'77696e647477696e'::bigint >> 1) \gset ignored_
SELECT 'CREATE ROLE windtwin_reader' WHERE to_regrole('windtwin_reader') IS NULL \gexec
ALTER ROLE windtwin_reader LOGIN PASSWORD :'password';

GRANT CONNECT ON DATABASE :"DBNAME" TO windtwin_reader;
GRANT USAGE ON SCHEMA public TO windtwin_reader;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO windtwin_reader;
ALTER DEFAULT PRIVILEGES FOR ROLE :"owner" IN SCHEMA public
    GRANT SELECT ON TABLES TO windtwin_reader;

-- A query that runs on would hold up a migration.
ALTER ROLE windtwin_reader SET statement_timeout = '30s';
-- The planner overrates the panels' queries, and would compile them for longer than they run.
ALTER ROLE windtwin_reader SET jit = off;
COMMIT;
END
