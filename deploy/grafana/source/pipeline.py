"""The services' health, from Prometheus and by the clock."""

from grafana_foundation_sdk.models.dashboard import Dashboard, DataTransformerConfig

from deploy.grafana.source import styles
from deploy.grafana.source.panels import (
    Content,
    Panel,
    as_rows,
    assemble,
    at_present,
    figures,
    lines,
    over_time,
    rows,
)

_STAGES = ("ingest", "damage", "assimilation", "reliability", "dashboard")


def board() -> Dashboard:
    summary = [_replicas(), _data_age(), _forwarding(), _set_aside()]
    panels = [*summary, *_flow(), *_strain(), _alerts()]
    return assemble("pipeline", panels, since="now-6h")


def _replicas() -> Panel:
    # A stopped container leaves DNS, so its `up` vanishes instead of falling to 0.
    gone = (f'0 * absent(up{{job="windtwin", service="{stage}"}})' for stage in _STAGES)
    count = f'sum by (service) (up{{job="windtwin"}} or {" or ".join(gone)})'
    about = "Measured: the replicas of each service that answered Prometheus's last scrape."
    content = Content("Replicas answering", about, [at_present(count, "{{service}}")], (12, 4), {})
    return figures(content, styles.RED_IF_NONE)


def _data_age() -> Panel:
    age = at_present("time() - max(windtwin_farm_data_timestamp_seconds > 0)", "Age")
    about = "Measured from the end of the farm's newest window to the clock. A replay's is large."
    return figures(Content("Newest data", about, [age], (4, 4), {"Age": styles.DURATION}))


def _forwarding() -> Panel:
    about = "Measured at the last attempt. Unknown if WINDTWIN_ALERTMANAGER is not set."
    words = {"type": "value", "options": {"0": {"text": "no"}, "1": {"text": "yes"}}}
    fields = {"Reached": styles.RED_IF_NONE | {"mappings": [words]}}
    reached = at_present("max(windtwin_forwarding_up)", "Reached")
    return figures(Content("Alertmanager", about, [reached], (4, 4), fields))


def _set_aside() -> Panel:
    about = (
        "Measured: records that a stage failed on, which wait for `windtwin set-aside`. The alerts "
        "below name the stage."
    )
    # The second gauge is there whenever the history can be read, so a 0 is known to be one.
    count = (
        "sum(max by (stage) (windtwin_records_set_aside))"
        " or 0 * max(windtwin_farm_data_timestamp_seconds)"
    )
    fields = {"Records": styles.RED_IF_ANY}
    return figures(Content("Set aside", about, [at_present(count, "Records")], (4, 4), fields))


def _plot(title: str, about: str, expression: str, legend: str, unit: str, axis: str) -> Panel:
    content = Content(title, f"Measured: {about}", [over_time(expression, legend)], (8, 8), {})
    return lines(content, unit, axis).min(0)


def _rate(counter: str, labels: str) -> str:
    return f"sum by ({labels}) (rate(windtwin_{counter}_total[$__rate_interval]))"


def _flow() -> list[Panel]:
    return [
        _plot(
            "Lag",
            "messages after each service's checkpoint. One that cannot reach a server has none.",
            # While a partition changes hands, two replicas report it.
            "sum by (service) (max by (service, topic, partition) (windtwin_lag_messages))",
            "{{service}}",
            "short",
            "messages",
        ),
        _plot(
            "Throughput",
            "messages that each service reads from each topic.",
            _rate("messages_read", "service, topic"),
            "{{service}}: {{topic}}",
            "mps",
            "messages per second",
        ),
        _plot(
            "Rejects",
            "rows rejected, duplicate or too late, and values dropped. Data quality has reasons.",
            _rate("rejected", "kind"),
            "{{kind}}",
            "cps",
            "rows or values per second",
        ),
    ]


def _strain() -> list[Panel]:
    return [
        _plot(
            "Checkpoint age",
            "how long ago the saved state was up to date. It rises while a server is down.",
            "max by (service) (windtwin_checkpoint_age_seconds)",
            "{{service}}",
            "s",
            "age",
        ),
        _plot(
            "Turbines waiting",
            "turbines whose next numbered message is missing. Their results stand still.",
            "sum by (service) (windtwin_turbines_waiting)",
            "{{service}}",
            "short",
            "turbines",
        ),
        _plot(
            "Memory",
            "the resident memory of each service's largest replica.",
            'max by (service) (process_resident_memory_bytes{job="windtwin"})',
            "{{service}}",
            "bytes",
            "memory",
        ),
    ]


def _alerts() -> Panel:
    about = "Prometheus's rules on the measured health. Alerts on the structures are under Farm."
    labels = "alertname, alertstate, service, stage, severity"
    active = f'count by ({labels}) (ALERTS{{alertname=~"Windtwin.+"}})'
    content = Content("Alerts on the pipeline", about, [as_rows(active)], (24, 6), {})
    labels_only = {"exclude": {"names": ["Time", "Value"]}}
    trimming = DataTransformerConfig("filterFieldsByName", options=labels_only)
    return rows(content, "No rule is pending or firing").with_transformation(trimming)
