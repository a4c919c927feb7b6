"""The kinds of panel, their queries, and the frame that the dashboards share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from grafana_foundation_sdk.builders import common as options
from grafana_foundation_sdk.builders import (
    dashboard,
    prometheus,
    stat,
    table,
    timeseries,
    trend,
    xychart,
)
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat
from grafana_foundation_sdk.models.xychart import SeriesMapping, XYShowMode

from deploy.grafana.source.styles import Style

Panel = Builder[model.Panel]
Fields = Mapping[str, Style]

_HISTORY = model.DataSourceRef("grafana-postgresql-datasource", "windtwin-history")
_HEALTH = model.DataSourceRef("prometheus", "prometheus")
_TITLES = {"farm": "Farm", "turbine": "Turbine", "breakdown": "Breakdown"}
_TITLES |= {"quality": "Data quality", "pipeline": "Pipeline"}
_OF_ONE_TURBINE = {"turbine", "breakdown", "quality"}


class Sql(Dataquery):
    """The SDK has no query for PostgreSQL. This is its own builder."""

    def __init__(self, text: str, shape: Literal["table", "time_series"] = "table") -> None:
        self.text, self.shape, self.name = _compact(text), shape, "A"

    def ref_id(self, name: str) -> "Sql":
        self.name = name
        return self

    def build(self) -> "Sql":
        return self

    def to_json(self) -> dict[str, object]:
        query = {"refId": self.name, "rawSql": self.text, "format": self.shape}
        return query | {"editorMode": "code", "rawQuery": True}


def _compact(text: str) -> str:
    return "\n".join(line.strip() for line in text.splitlines() if line.strip())


def over_time(expression: str, legend: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().expr(expression).legend_format(legend).range()


def at_present(expression: str, legend: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().expr(expression).legend_format(legend).instant()


def as_rows(expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().expr(expression).instant().format(PromQueryFormat.TABLE)


@dataclass(frozen=True)
class Content:
    title: str
    description: str
    queries: Sequence[Sql | prometheus.Dataquery]
    #: In 24ths of the page, and in lines.
    size: tuple[int, int]
    fields: Fields


def _fill(panel: Any, content: Content, every_field: Style | None = None) -> None:
    """The SDK's panel builders have these methods in common, but no base class."""
    panel.title(content.title).description(content.description)
    panel.span(content.size[0]).height(content.size[1])
    panel.datasource(_HISTORY if isinstance(content.queries[0], Sql) else _HEALTH)
    for name, query in zip("AB", content.queries, strict=False):
        panel.with_target(query.ref_id(name))
    if every_field:
        panel.override_by_regexp(".*", _properties(every_field))
    for name, style in content.fields.items():
        panel.override_by_name(name, _properties(style))


def _properties(style: Style) -> list[model.DynamicConfigValue]:
    return [model.DynamicConfigValue(key, value) for key, value in style.items()]


def _legend() -> options.VizLegendOptions:
    legend = options.VizLegendOptions().show_legend(True).placement(common.LegendPlacement.BOTTOM)
    return legend.display_mode(common.LegendDisplayMode.LIST)


def _tooltip(mode: str = "multi") -> options.VizTooltipOptions:
    tooltip = options.VizTooltipOptions().mode(common.TooltipDisplayMode(mode))
    return tooltip.sort(common.SortOrder.NONE)


def rows(content: Content, empty: str = "Nothing is recorded yet") -> table.Panel:
    panel = table.Panel().no_value(empty).show_header(True).min_width(110)
    _fill(panel, content, {"noValue": "unknown"})
    return panel


def figures(content: Content, every_field: Style | None = None) -> stat.Panel:
    """Named figures side by side. Those of a SQL query may be text too."""
    # Not Grafana's default, the last value that is not null, which would hide an unknown.
    last = options.ReduceDataOptions().calcs(["last"]).values(False)
    if isinstance(content.queries[0], Sql):
        last.fields("/.*/")
    plain = dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("text")
    panel = stat.Panel().reduce_options(last).no_value("unknown").color_scheme(plain)
    panel.graph_mode(common.BigValueGraphMode.NONE)
    panel.text_mode(common.BigValueTextMode.VALUE_AND_NAME)
    _fill(panel, content, every_field)
    return panel


def lines(content: Content, unit: str, axis: str) -> timeseries.Panel:
    panel = timeseries.Panel().unit(unit).axis_label(axis).legend(_legend()).tooltip(_tooltip())
    _fill(panel, content)
    return panel


def steps(content: Content, unit: str, axis: str) -> timeseries.Panel:
    """For assessments, each of which stands until one has moved."""
    return lines(content, unit, axis).line_interpolation(common.LineInterpolation.STEP_AFTER)


def stacked(content: Content, unit: str, axis: str) -> timeseries.Panel:
    stacking = options.StackingConfig().mode(common.StackingMode.NORMAL).group("A")
    return lines(content, unit, axis).stacking(stacking).fill_opacity(40).min(0)


def curve(content: Content, x: str) -> trend.Panel:
    """Lines over a number. Grafana would apply a default unit or scale to that number too."""
    panel = trend.Panel().x_field(x).legend(_legend()).tooltip(_tooltip())
    _fill(panel, content)
    return panel


def scatter(content: Content) -> xychart.Panel:
    """Of each query, the first number across and the others up."""
    panel = xychart.Panel().mapping(SeriesMapping.AUTO).series([xychart.XYSeriesConfig()])
    panel.show(XYShowMode.POINTS).legend(_legend()).tooltip(_tooltip("single"))
    _fill(panel, content)
    return panel


def choice(name: str, query: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(name.capitalize()).datasource(_HISTORY)
    variable.query(_compact(query)).refresh(model.VariableRefresh.ON_DASHBOARD_LOAD)
    variable.current(model.VariableOption(text="", value="")).options([])
    return variable.sort(model.VariableSort.DISABLED).allow_custom_value(False)


def assemble(
    name: str,
    panels: Sequence[Panel],
    variables: Sequence[dashboard.QueryVariable] = (),
    since: str = "now-30d",
    refresh: str = "1m",
) -> model.Dashboard:
    board = dashboard.Dashboard(_TITLES[name]).uid(f"windtwin-{name}").tags(["windtwin"])
    board.timezone("utc").time(since, "now").refresh(refresh).readonly()
    board.tooltip(model.DashboardCursorSync.CROSSHAIR).variables(list(variables))
    board.links([_link(name, other) for other in _TITLES if other != name])
    for number, panel in enumerate(panels, start=1):
        # The SDK's version, from which a later Grafana migrates a table's hidden and wrapped
        # columns. Without one, it takes an XY chart's options for those of an older release.
        panel.build().id_val, panel.build().plugin_version = number, "11.6.0"
        board.with_panel(panel)
    return board.build()


def _link(source: str, target: str) -> dashboard.DashboardLink:
    """A range in event time means nothing to the pipeline, which runs by the clock. A breakdown
    opens on the whole life."""
    alike = {source, target} <= _OF_ONE_TURBINE
    same_time = alike and "breakdown" not in (source, target)
    link = dashboard.DashboardLink(_TITLES[target]).type(model.DashboardLinkType.LINK)
    link.url(f"/d/windtwin-{target}").icon("dashboard")
    return link.keep_time(same_time).include_vars(alike)
