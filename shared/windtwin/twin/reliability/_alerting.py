"""From verdicts to open alerts, with one message for each change of state or severity."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from windtwin.twin.results import Concern, Evidence, Severity

#: The level of a verdict that is a plain yes.
FIRING = 2.0


@dataclass(frozen=True)
class Verdict:
    id: str
    kind: str
    #: The figure over its threshold. It fires above one, and is critical above `critical_level`.
    level: float
    message: str
    evidence: Evidence = field(default_factory=dict)
    action: str = ""
    critical_level: float = float("inf")
    #: An open alert is sent again when this changes, as with a new finding.
    occasion: str = ""


@dataclass
class Sent:
    """An open alert's last message."""

    message: str
    severity: Severity | None = None
    time: int = 0
    since: int | None = None
    #: What it says with the present figures. None from before version 5 of the state.
    concern: Concern | None = None
    #: Whether its figure would keep it critical, if it had been so.
    near_critical: bool = False
    occasion: str = ""


#: The open alerts, by id.
Book = dict[str, Sent]
News = list[tuple[Literal["firing", "resolved"], Concern]]


def judge(
    book: Book, verdicts: Iterable[Verdict], time: int, hysteresis: float
) -> tuple[list[Concern], News]:
    """Updates `book`, and returns the open alerts with what to publish."""
    concerns: list[Concern] = []
    news: News = []
    for verdict in verdicts:
        sent = book.get(verdict.id)
        severity = _severity(verdict, sent, 1 - hysteresis)
        if severity is not None:
            concern = _concern(verdict, severity, sent.since if sent else time, verdict.action)
            concerns.append(concern)
            if sent is None or (sent.severity, sent.occasion) != (severity, verdict.occasion):
                book[verdict.id] = Sent(concern.message, severity, time, concern.since, concern)
                news.append(("firing", concern))
            else:
                book[verdict.id] = Sent(sent.message, severity, sent.time, sent.since, concern)
            near = verdict.critical_level * (1 - hysteresis)
            book[verdict.id].near_critical = verdict.level > near
            book[verdict.id].occasion = verdict.occasion
        elif sent is not None:
            del book[verdict.id]
            news.append(("resolved", _concern(verdict, sent.severity or "warning", sent.since, "")))
    return concerns, news


def _severity(verdict: Verdict, sent: Sent | None, release: float) -> Severity | None:
    """Each threshold that has been passed is lowered, so that a figure near it does not flap."""
    if verdict.level <= (release if sent else 1):
        return None
    was_critical = sent is not None and sent.severity == "critical"
    critical = verdict.level > verdict.critical_level * (release if was_critical else 1)
    return "critical" if critical else "warning"


def _concern(verdict: Verdict, severity: Severity, since: int | None, action: str) -> Concern:
    return Concern(
        id=verdict.id,
        kind=verdict.kind,
        severity=severity,
        message=verdict.message,
        since=since,
        evidence=verdict.evidence,
        action=action,
    )
