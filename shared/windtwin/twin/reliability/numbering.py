"""Keeping subscribers level with a state that has been derived anew, or restored.

A subscriber skips every number that is not above the highest it has seen of a turbine, and holds
an alert until it is told of its end. So the numbers must go on, and each difference be told.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from operator import attrgetter

from windtwin.core.time import iso_or_none
from windtwin.twin.history import SET_ASIDE, Document
from windtwin.twin.reliability._alerting import News, Sent
from windtwin.twin.reliability.state import ReliabilityState, TurbineState, upgrade
from windtwin.twin.results import Alert, Concern

#: By id.
_Firing = dict[str, Alert]


def carry_on(
    state: ReliabilityState,
    told: Iterable[Alert],
    assessments: Mapping[str, int],
    *,
    alerts: Mapping[str, int] | None = None,
    listed: Iterable[Concern] = (),
    repeat: Container[str] = (),
) -> list[Alert]:
    """Changes `state` in place, and returns the messages that bring a subscriber level with it.

    `told` holds at least the last message of every id, and `assessments` each turbine's last
    number. The next numbers follow on those, so the alerts that were raised while the state was
    derived must not be recorded. `alerts` gives last numbers that lie beyond `told`, and `listed`
    the words of open alerts, which a state of an earlier release lacks. Those with an id in
    `repeat` are told again, if they stay open.
    """
    upgrade(state)
    last, beyond = defaultdict[str, _Firing](dict), alerts or {}
    for alert in sorted(told, key=attrgetter("number")):
        last[alert.turbine][alert.id] = alert
    words, messages = {concern.id: concern for concern in listed}, list[Alert]()
    present = {watch.latest.turbine for watch in state.turbines.peek_all()}
    for turbine in sorted({*present, *last, *assessments, *beyond}):
        watch, heard = state.turbines.get(turbine), last[turbine]
        number = max([beyond.get(turbine, 0), *(alert.number for alert in heard.values())])
        firing = {id_: alert for id_, alert in heard.items() if alert.state == "firing"}
        news = list(_differences(watch, firing, words, repeat))
        for number, (change, concern) in enumerate(news, number + 1):  # noqa: B020
            # A restored state lies before what was told, and no change precedes the one before it.
            earlier = heard[concern.id].time if concern.id in heard else 0
            time = max((watch and watch.assessed_at) or state.as_of or 0, earlier)
            own = {"turbine": turbine, "number": number, "time": time, "state": change}
            messages.append(Alert.model_validate(dict(concern) | own))
        if watch is None:
            state.absent[turbine] = assessments.get(turbine, 0), number
        else:
            watch.assessments, watch.alerts = assessments.get(turbine, watch.assessments), number
    return messages


def _differences(
    watch: TurbineState | None, firing: _Firing, words: dict[str, Concern], repeat: Container[str]
) -> News:
    if watch is None:
        return [("resolved", _withdrawn(alert)) for alert in firing.values()]
    # The history knows what is set aside, and sends a notice if it is not as was told.
    aside = {id_: alert for id_, alert in firing.items() if alert.kind == SET_ASIDE}
    watch.aside = {id_: Sent(a.message, a.severity, a.time, a.since) for id_, a in aside.items()}
    ended = [a for id_, a in firing.items() if id_ not in watch.open and id_ not in aside]
    news: News = [("resolved", _withdrawn(alert)) for alert in ended]
    news += [("firing", alert) for id_, alert in aside.items() if id_ in repeat]
    return news + [("firing", concern) for concern in _untold(watch, firing, words, repeat)]


def _untold(
    watch: TurbineState, firing: _Firing, words: dict[str, Concern], repeat: Container[str]
) -> Iterator[Concern]:
    for id_, sent in list(watch.open.items()):
        alert = firing.get(id_)
        if (concern := sent.concern or words.get(id_) or alert) is None:
            del watch.open[id_]  # The next assessment raises it, with its words.
            continue
        since, severity = alert.since if alert else sent.since, sent.severity or concern.severity
        # A reassessment meets every extreme load again, but not every peak of a probability.
        is_held = sent.near_critical and concern.kind != "extreme_load"
        if alert and alert.severity == "critical" and is_held:
            severity = alert.severity
        concern = concern.model_copy(update={"since": since, "severity": severity})
        watch.open[id_] = replace(
            sent, since=since, severity=severity, concern=sent.concern and concern
        )
        if alert is None or alert.severity != severity or id_ in repeat:
            yield concern


def _withdrawn(alert: Alert) -> Concern:
    message = (
        f"{alert.turbine}: this alert is withdrawn, since the results have been reassessed or "
        f"restored. It fires again if later data calls for it. It said: {alert.message}"
    )
    return Concern(
        id=alert.id, kind=alert.kind, severity=alert.severity, message=message, since=alert.since
    )


def with_kept_since(state: ReliabilityState, latest: Document) -> Document:
    """A turbine's `latest` document, with each alert's `since` and severity from `carry_on`."""
    watch = state.turbines.peek(latest["turbine"])
    if watch is None or not latest.get("alerts"):
        return latest
    since = {
        id_: {"since": iso_or_none(sent.since)}
        | ({"severity": sent.severity} if sent.severity else {})
        for id_, sent in watch.open.items()
    }
    return latest | {"alerts": [alert | since.get(alert["id"], {}) for alert in latest["alerts"]]}


def last_numbers(state: ReliabilityState) -> dict[str, tuple[int, int]]:
    """By turbine, of its assessments and of its alerts."""
    watches = state.turbines.peek_all()
    return state.absent | {w.latest.turbine: (w.assessments, w.alerts) for w in watches}
