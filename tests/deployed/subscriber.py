"""A subscriber that knows only docs/reference/messages.md, and a command that dies on cue."""

import os
import signal
from functools import partial

from deployed import forking
from windtwin_services.cli.app import main


def _heard(stack, topic):
    """It skips any message whose number is not above the highest it has seen for that turbine."""
    highest = {}
    for message in stack.messages(topic):
        if message["number"] > highest.get(message["turbine"], 0):
            highest[message["turbine"]] = message["number"]
            yield message


def open_alerts(messages):
    last = {message["id"]: message for message in messages}
    return {i: (m["severity"], m["since"]) for i, m in last.items() if m["state"] == "firing"}


def assert_level(stack, status):
    listed = {alert["id"]: (alert["severity"], alert["since"]) for alert in status["alerts"]}
    assert open_alerts(_heard(stack, "alerts")) == listed
    latest = {message["turbine"]: message for message in _heard(stack, "reliability")}
    for turbine, entry in status["turbines"].items():
        assert {key: latest[turbine][key] for key in entry} == entry
    changes = stack.windtwin("alerts", "--last", 999, "--json").json["changes"]
    assert open_alerts(sorted(changes, key=lambda change: change["number"])) == listed


#: The steps of a handover, each as the call before or after which the command dies.
BEFORE_THE_COMMIT = {
    "loaded": ("restoring.Successor.load", "after"),
    "held": ("handover.hold", "after"),
    "written": ("handover.write", "after"),
}
AFTER_THE_COMMIT = {
    "committed": ("handover._publish", "before"),
    "published": ("handover._publish", "after"),
    "installed": ("checkpoints.Checkpoints.hand_over", "after"),
}


def _with_cue(call, when, number):
    from pkgutil import resolve_name

    owner, _, name = f"windtwin_services.runtime.deployed.{call}".rpartition(".")
    original = getattr(resolve_name(owner), name)

    def cued(*arguments, **options):
        result = original(*arguments, **options) if when == "after" else None
        os.kill(os.getpid(), number)
        return result if when == "after" else original(*arguments, **options)

    setattr(resolve_name(owner), name, cued)
    main()


def start_with_cue(stack, cue, number, *arguments):
    """Returns the process, which sends itself that signal on cue, and its log."""
    environment, log = stack._surroundings(arguments[0], {"TMPDIR": str(stack.folder)})
    return forking.start(partial(_with_cue, *cue, number), arguments, environment, log), log


def kill_at(stack, step, *arguments):
    cue = (BEFORE_THE_COMMIT | AFTER_THE_COMMIT)[step]
    process, log = start_with_cue(stack, cue, signal.SIGKILL, *arguments)
    assert process.wait(300) == -signal.SIGKILL, log.read_text()[-3000:]
