"""How a field is shown, as the properties of a Grafana override."""

from windtwin.twin.history import LONGEST_LIFE, years_text

Style = dict[str, object]

COUNT: Style = {"unit": "locale", "decimals": 0}
#: With an exponent, so that no value is rounded to 0.
PROBABILITY: Style = {"unit": "sci", "decimals": 1}
DAMAGE: Style = {"unit": "sci", "decimals": 2}
#: Without `decimals`, Grafana keeps the leading digits however small the share.
SHARE: Style = {"unit": "percentunit"}
YEARS: Style = {"unit": "suffix:years", "decimals": 1}
_LONGEST = {f"{LONGEST_LIFE:g}": {"text": f"{years_text(LONGEST_LIFE)} years"}}
LIFE: Style = YEARS | {"mappings": [{"type": "value", "options": _LONGEST}]}
RATIO: Style = {"unit": "none", "decimals": 2}
DURATION: Style = {"unit": "s"}
MOMENT: Style = {"unit": "time:D MMM YYYY, HH:mm"}

#: The floor keeps the target readable beside a probability of 1e-40.
LOG_PROBABILITY = PROBABILITY | {
    "min": 1e-12,
    "custom.scaleDistribution": {"type": "log", "log": 10},
}
DASHED: Style = {"custom.lineStyle": {"fill": "dash", "dash": [8, 6]}}
POINTS: Style = {"custom.drawStyle": "points", "custom.pointSize": 4}
WRAPPED: Style = {"custom.cellOptions": {"type": "auto", "wrapText": True}, "custom.minWidth": 320}
BAR: Style = {"custom.cellOptions": {"type": "gauge", "mode": "basic"}, "min": 0, "max": 1}
HIDDEN: Style = {"custom.hidden": True}


def coloured(colour: str) -> Style:
    return {"color": {"mode": "fixed", "fixedColor": colour}}


def width(pixels: int) -> Style:
    return {"custom.width": pixels}


def _steps(colour: str, from_one: str) -> Style:
    steps = [{"color": colour, "value": None}, {"color": from_one, "value": 1}]
    return {"color": {"mode": "thresholds"}, "thresholds": {"mode": "absolute", "steps": steps}}


def words(**colours: str) -> Style:
    """A table's cell that is coloured when it holds one of these words."""
    options = {word: {"color": colour} for word, colour in colours.items()}
    return coloured("text") | {
        "mappings": [{"type": "value", "options": options}],
        "custom.cellOptions": {"type": "color-text"},
    }


RED_IF_ANY = COUNT | _steps("text", "red")
RED_IF_NONE = COUNT | _steps("red", "green")
SEVERITY = words(critical="red", warning="orange") | width(90)
SOURCES = {
    "Measured": coloured("green"),
    "Modelled": coloured("blue"),
    "Assumed": coloured("#8e8e8e"),
}
TARGET = LOG_PROBABILITY | coloured("red") | DASHED | {"custom.showPoints": "never"}
#: For a table that selects `history.LIFE_COLUMNS`. It is red in its last year.
LIFE_FIELDS = {
    "Permissible life": LIFE
    | _steps("red", "text")
    | {"custom.cellOptions": {"type": "color-text"}},
    "Until": WRAPPED | {"custom.minWidth": 130},
}
#: For one that selects `history.VERDICT_COLUMNS`.
VERDICT_FIELDS = {
    **LIFE_FIELDS,
    **dict.fromkeys(("Annual Pf", "Target"), PROBABILITY),
    **dict.fromkeys(("Index", "DEL ratio"), RATIO),
}


def linked(board: str = "turbine") -> dict[str, Style]:
    """For a table that selects `history.LINK_COLUMNS`: a turbine's name opens its whole history."""
    url = (
        f"/d/windtwin-{board}?var-turbine=${{__data.fields.link_turbine}}"
        "&from=${__data.fields.link_from}&to=${__data.fields.link_to}"
    )
    link: Style = {"links": [{"title": "Show its whole history", "url": url}]}
    return {"Turbine": link} | dict.fromkeys(("link_turbine", "link_from", "link_to"), HIDDEN)
