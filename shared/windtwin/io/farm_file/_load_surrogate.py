"""From a farm file's `surrogate`, and its welds' `loads`, to what the turbine model uses."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from windtwin.core.errors import InputError, suggest
from windtwin.core.quantities import FED, MOMENT
from windtwin.farm.schema import Loads, SurrogateEntry, WeldEntry
from windtwin.surrogates.model import Surrogate
from windtwin.turbine._load_surrogate import Channels, Feed, LoadSurrogate


class MisfitError(InputError):
    """With the place in the farm file that it is about."""

    def __init__(self, message: str, *place: str) -> None:
        super().__init__(message)
        self.place = place


class _Variable(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def title(self) -> str: ...


def load_surrogate_of(
    entry: SurrogateEntry, surrogate: Surrogate, welds: Mapping[str, WeldEntry], generic: bool
) -> LoadSurrogate:
    """`welds` are in the turbine's order."""
    channels = tuple(
        _channels(index, name, weld.loads, surrogate)
        for index, (name, weld) in enumerate(welds.items())
        if weld.loads
    )
    if not channels:
        raise MisfitError("no weld takes its loads from it. Give one 'loads'.", "surrogate")
    feeds = _feeds(entry, surrogate)
    return LoadSurrogate(surrogate, feeds, channels, entry.equivalent_cycles, not generic)


def _index(name: str, variables: Sequence[_Variable], *place: str) -> int:
    for index, variable in enumerate(variables):
        if name.casefold() in (variable.name.casefold(), variable.title.casefold()):
            return index
    hint = suggest(name, [variable.name for variable in variables])
    raise MisfitError(f"the surrogate has no '{name}'. {hint}", *place)


def _feeds(entry: SurrogateEntry, surrogate: Surrogate) -> tuple[Feed, ...]:
    inputs, feeds = surrogate.inputs, {}
    given = [(name, ("inputs", quantity)) for quantity, name in entry.inputs.items()]
    for name, place in (*given, *((name, ("constants", name)) for name in entry.constants)):
        if (index := _index(name, inputs, "surrogate", *place)) in feeds:
            raise MisfitError(f"'{name}' is given twice. Remove one.", "surrogate", *place)
        feeds[index] = _feed(entry, surrogate, index, *place)
    for index, variable in enumerate(inputs):
        if index not in feeds and variable.name in FED:
            feeds[index] = _feed(entry, surrogate, index, "inputs", variable.name)
        elif index not in feeds:
            raise MisfitError(
                f"nothing feeds the surrogate's '{variable.name}'. Name it under 'inputs', as one "
                f"of {', '.join(FED)}, or give it a value under 'constants'.",
                "surrogate",
            )
    return tuple(feeds[index] for index in range(len(inputs)))


def _feed(entry: SurrogateEntry, surrogate: Surrogate, index: int, key: str, name: str) -> Feed:
    variable = surrogate.inputs[index]
    if key == "constants":
        if not variable.low <= (value := entry.constants[name]) <= variable.high:
            message = (
                f"it was trained for {variable.low:g} to {variable.high:g}. Give such a value."
            )
            raise MisfitError(message, "surrogate", key, name)
        return Feed(None, value)
    if name not in FED:
        raise MisfitError(f"there is no quantity '{name}'. {suggest(name, FED)}", "surrogate", key)
    try:
        factor = 1 / FED[name].conversion(variable.unit or FED[name].unit)[0]
    except InputError as error:
        raise MisfitError(f"'{variable.title}' is no {name}. {error}", "surrogate", key) from None
    if not FED[name].low <= variable.low / factor <= variable.high / factor <= FED[name].high:
        raise MisfitError(
            f"'{variable.title}' runs from {variable.low:g} to {variable.high:g}, which no {name} "
            "does. Check the name, or put the unit into the table's header and fit again.",
            "surrogate",
            key,
        )
    return Feed(name, factor)


def _channels(index: int, weld: str, loads: Loads, surrogate: Surrogate) -> Channels:
    place = "welds", weld, "loads"
    first, second = (_index(name, surrogate.outputs, *place) for name in loads.planes)
    factors = []
    for output in (surrogate.outputs[first], surrogate.outputs[second]):
        if not (unit := loads.unit or output.unit):
            message = f"'{output.title}' has no unit. Add 'unit', such as kNm."
            raise MisfitError(message, *place)
        try:
            factors.append(MOMENT.conversion(unit)[0])
        except InputError as error:
            raise MisfitError(f"'{output.title}' must be a moment. {error}", *place) from None
    return Channels(index, (first, second), (factors[0], factors[1]), loads.slope)
