"""What a deployment's subscribers have been told, and what brings them level with other results.

The topics know best what was sent. The history knows what has expired from them, and a backup may
be all that is left.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from pydantic import ValidationError
from sqlalchemy import Connection, delete, select

from windtwin.core.errors import InputError
from windtwin.farm.assets import Farm
from windtwin.twin.reliability.numbering import carry_on, with_kept_since
from windtwin.twin.reliability.state import ReliabilityState
from windtwin.twin.results import Alert, Concern
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.recording import record
from windtwin_services.runtime.deployed.backup import Numbers
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import Checkpoints, Deployment
from windtwin_services.runtime.deployed.feed import read_log
from windtwin_services.runtime.deployed.publisher import Verbatim
from windtwin_services.runtime.deployed.topics import Layout, shards_of

#: A month of assessments is too much to parse, and each begins so.
_OPENING = re.compile(rb'\{"version":\d+,"turbine":("(?:[^"\\]|\\.)*"),"number":(\d{1,15})\b')


@dataclass
class Told:
    #: From the history that is replaced.
    recorded: list[Alert] = field(default_factory=list)
    #: From the topic, in its order.
    published: list[Alert] = field(default_factory=list)
    #: From a store that is restored, which may have gone on where no subscriber heard it.
    brought: list[Alert] = field(default_factory=list)
    #: The highest that a subscriber may have seen.
    numbers: Numbers = field(default_factory=dict)

    def reach(self, numbers: Iterable[tuple[tuple[str, str], int]]) -> None:
        for key, number in numbers:
            self.numbers[key] = max(number, self.numbers.get(key, 0))

    def read_topics(
        self, broker: Broker, layout: Layout, checkpoints: Checkpoints, old: Deployment | None
    ) -> None:
        starts = broker.starts(shards_of(layout, ("reliability", "alerts")))
        if old is not None:
            with suppress(InputError):  # Redis has lost a key, so all is read.
                read = shards_of(old.layout, ("reliability", "alerts"))
                for shard, place in checkpoints.places("dashboard", read).items():
                    self.reach(((shard.topic, t), n) for t, n in place.taken.items())
                    if shard.topic != "alerts" and old.layout[shard.topic] == layout[shard.topic]:
                        starts[shard] = place.offset
        for shard, records in read_log(broker, starts, broker.ends(starts)):
            for body in (each.body for each in records):
                # What cannot be read is not ours, and the dashboard has rejected it.
                with suppress(ValidationError, ValueError):
                    if shard.topic == "alerts":
                        self.published.append(Alert.model_validate_json(body))
                    elif found := _OPENING.match(body):
                        self.reach([(("reliability", json.loads(found[1])), int(found[2]))])

    def log(self) -> list[Alert]:
        """By number. What only the store has comes last, if its own number is taken."""
        by_turbine = defaultdict[str, dict[int, Alert]](dict)
        for alert in (*self.recorded, *self.published):
            by_turbine[alert.turbine][alert.number] = alert
        known = {_content(alert) for own in by_turbine.values() for alert in own.values()}
        last = {turbine: max(own) for turbine, own in by_turbine.items()}
        moved = set[str]()
        for alert in sorted(self.brought, key=lambda alert: alert.number):
            own, number = by_turbine[alert.turbine], alert.number
            if _content(alert) in known:
                continue
            if number in own or alert.turbine in moved:
                moved.add(alert.turbine)
                number = last[alert.turbine] + 1
            own[number] = alert.model_copy(update={"number": number})
            last[alert.turbine] = max(number, last.get(alert.turbine, 0))
        return [own[number] for own in by_turbine.values() for number in sorted(own)]


def _content(alert: Alert) -> tuple[object, ...]:
    return alert.id, alert.state, alert.severity, alert.time, alert.message


def alerts_in(history: Connection) -> list[Alert]:
    return [Alert.model_validate(change) for change in queries.changes(history, None)]


def correct(history: Connection, farm: Farm, state: ReliabilityState, told: Told) -> list[Verbatim]:
    """Moves `state` and `history` on past all that was told, and returns what to publish."""
    log = told.log()
    told.reach((("alerts", a.turbine), a.number) for a in log)
    standing, in_doubt = _standing(log, told.published)
    last = {
        topic: {turbine: n for (its, turbine), n in told.numbers.items() if its == topic}
        for topic in ("reliability", "alerts")
    }
    news = carry_on(
        state,
        standing,
        dict.fromkeys(farm.assets, 0) | last["reliability"],
        alerts=last["alerts"],
        listed=[Concern.model_validate(alert) for alert in queries.status(history)["alerts"]],
        repeat=in_doubt,
    )
    history.execute(delete(tables.alerts))
    record(history, farm, [*log, *news])
    alerts = [
        Verbatim(topic="alerts", turbine=alert.turbine, body=alert.model_dump_json().encode())
        for alert in news
    ]
    return [*_assessments(history, state), *alerts]


def _standing(log: list[Alert], published: list[Alert]) -> tuple[list[Alert], set[str]]:
    """Each id's last message, and the ids on which readers may differ: one reads the history, one
    goes by the topic's numbers, and one by its order, since release 0.2 set numbers back.

    If any of them holds an alert, it counts as open, so that its end is told."""
    by_number = sorted(published, key=lambda alert: alert.number)
    views = [{alert.id: alert for alert in each} for each in (log, by_number, published)]
    standing, in_doubt = [], set()
    for id_ in dict.fromkeys(id_ for view in views for id_ in view):
        held = [view[id_] for view in views if id_ in view]
        firing = [alert for alert in held if alert.state == "firing"]
        standing.append((firing or held)[0])
        if len(firing) < len(views) or len({(a.severity, a.since) for a in firing}) > 1:
            in_doubt.add(id_)
    return standing, in_doubt


def _assessments(history: Connection, state: ReliabilityState) -> Iterator[Verbatim]:
    """Each turbine's latest, under its next number."""
    for turbine, text in history.execute(select(tables.latest)).all():
        if (watch := state.turbines.get(turbine)) is None:
            continue
        if (document := with_kept_since(state, stored := json.loads(text))) != stored:
            tables.upsert(
                history, tables.latest, [{"turbine": turbine, "document": _json(document)}]
            )
        watch.assessments += 1
        message = {"version": 1, "turbine": turbine, "number": watch.assessments} | document
        yield Verbatim(topic="reliability", turbine=turbine, body=_json(message).encode())


def _json(document: queries.Document) -> str:
    return json.dumps(document, separators=(",", ":"), ensure_ascii=False)
