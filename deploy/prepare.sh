#!/bin/sh
# Makes what compose.yaml needs beside it: random passwords in secrets/, and .env.
# Nothing is overwritten, because PostgreSQL and Grafana keep the password of their first start.
set -euC
cd "$(dirname "$0")"

# Compose mounts each file as it is, and the containers run as several users. So the files are
# readable by all, and it is the folder that keeps out the host's other users.
umask 022
mkdir -p secrets
chmod 700 secrets

for name in api_token database_password grafana_password reader_password redis_password; do
    file=secrets/$name
    if [ ! -e "$file" ]; then
        # Hexadecimal needs no quoting in a URL, a header or a configuration file.
        od -An -v -N24 -tx1 /dev/urandom | tr -d ' \n' >"$file"
        echo "Made $PWD/$file"
    fi
    if [ ! -f "$file" ] || [ ! -s "$file" ]; then
        echo "$PWD/$file holds no password. Remove it and run this again." >&2
        exit 1
    fi
    chmod 644 "$file"
done

if [ ! -e .env ]; then
    cat >.env <<'END'
# Names the volumes. Under another name the stack starts empty.
COMPOSE_PROJECT_NAME=windtwin

# Without these two, the stack runs the demo farm.
#FARM_DIR=/srv/my-farm
#FARM_FILE=farm.yaml
END
    echo "Made $PWD/.env"
fi
