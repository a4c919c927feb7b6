import json
import subprocess
import sys
from pathlib import Path

import jsonschema

from support import windtwin

EXAMPLES = Path(__file__).parents[2] / "docs/examples"


def test_a_client_written_from_the_docs_publishes_and_gets_its_alert(deploy):
    stack = deploy(EXAMPLES / "farm.yaml")
    stack.start()
    command = [sys.executable, EXAMPLES / "gateway.py", stack.servers.kafka.address, stack.prefix]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr
    alert = json.loads(done.stdout)
    jsonschema.validate(alert, windtwin("schema", "alerts").json)
    status = stack.settle()
    assert alert["id"] in [firing["id"] for firing in status["alerts"]]
    assert stack.read("rejected") == []
    weld = status["turbines"]["T01"]["welds"]["tower_base"]
    assert weld["seconds"]["measured"] == 2400  # Half came as JSON, and half in binary.
