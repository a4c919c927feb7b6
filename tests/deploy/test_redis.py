"""The compose file's start script and health check, on a real Redis."""

import os
import socket
import subprocess
import time

import pytest
import redis

from support import program

PASSWORD = 'a "chosen" one\\n #$HOME'


@pytest.fixture
def start(root, tmp_path):
    program("redis-server")
    processes = []

    def run(password):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        (tmp_path / "password").write_text(password)
        command = ["sh", root / "deploy/redis/start.sh", "--bind", "127.0.0.1", "--port", str(port)]
        environment = {"PATH": os.environ["PATH"], "REDIS_PASSWORD_FILE": tmp_path / "password"}
        processes.append(subprocess.Popen(command, cwd=tmp_path, env=environment))
        return processes[-1], port

    yield run
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def port(start):
    process, port = start(PASSWORD + "\n")
    deadline = time.monotonic() + 30
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return port
        time.sleep(0.05)
    pytest.fail("Redis did not start")


def test_redis_writes_through_and_evicts_nothing(port):
    wanted = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
    with redis.Redis("127.0.0.1", port, password=PASSWORD, decode_responses=True) as client:
        assert client.config_get(*wanted) == wanted


def test_redis_refuses_a_client_without_the_password(tool, port):
    assert "NOAUTH" in tool("redis-cli", "-h", "127.0.0.1", "-p", port, "ping")


def test_redis_does_not_start_with_an_empty_password(start, capfd):
    process, _ = start("\n")
    assert process.wait(timeout=10) != 0
    assert "password is empty" in capfd.readouterr().err


@pytest.mark.parametrize(("password", "healthy"), [(PASSWORD, True), ("another", False)])
def test_the_health_check_needs_a_real_answer(stack, port, tmp_path, password, healthy):
    _, check = stack["services"]["redis"]["healthcheck"]["test"]
    check = check.replace("$$", "$").replace("redis-cli", f"redis-cli -h 127.0.0.1 -p {port}")
    (tmp_path / "given").write_text(password)
    environment = {"PATH": os.environ["PATH"], "REDIS_PASSWORD_FILE": tmp_path / "given"}
    assert (subprocess.run(["sh", "-c", check], env=environment).returncode == 0) is healthy
