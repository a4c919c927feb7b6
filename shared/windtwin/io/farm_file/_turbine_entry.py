"""One turbine's entry laid over the defaults, and the model that it names."""

from collections.abc import Callable
from pathlib import Path

from windtwin.core.errors import InputError, suggest
from windtwin.farm.schema import Defaults, FarmFile, TurbineEntry
from windtwin.io.farm_file._document import YamlFile, interpret
from windtwin.turbine._beam import Beam, Parameters
from windtwin.turbine._generic import Datasheet, generic_model
from windtwin.turbine._model import TurbineModel

BUILT_IN = {path.stem: path for path in (Path(__file__).parents[2] / "turbine/models").iterdir()}


def read_model(path: Path) -> TurbineModel:
    return interpret(path, _standing_model)


def _standing_model(document: YamlFile) -> TurbineModel:
    model = document.parse(TurbineModel)
    try:
        Beam(model).modes(Parameters())
    except InputError as error:
        raise document.error(str(error), ("tower",)) from None
    return model


class TurbineKeys:
    """Errors point at the turbine or at the defaults, whichever gave the key."""

    def __init__(
        self, document: YamlFile, file: FarmFile, index: int, read: Callable[[Path], TurbineModel]
    ) -> None:
        self.file, self.folder = file, document.path.parent
        self._document, self._index = document, index
        own = file.turbines[index]
        self._inherited = set(Defaults.model_fields) - own.model_fields_set
        self.entry: TurbineEntry = own.model_copy(
            update={key: getattr(file.defaults, key) for key in self._inherited}
        )
        if self.entry.commissioned is None:
            raise self._missing("commissioned")
        self.commissioned = self.entry.commissioned
        self.generic = isinstance(self.entry.model, Datasheet)
        self.model = self._model(read)

    def error(self, message: str, key: str, *below: str | int) -> InputError:
        parent = ("defaults",) if key in self._inherited else ("turbines", self._index)
        return self._document.error(f"Turbine {self.entry.id}: {message}", (*parent, key, *below))

    def lacking(self, what: str, *place: str | int) -> InputError:
        message = f"Turbine {self.entry.id} has no {what}"
        return self._document.error(message, ("turbines", self._index, *place))

    def _missing(self, key: str) -> InputError:
        return self.lacking(f"'{key}'. Add it here or under 'defaults'.")

    def check_elevation(self, elevation_m: float, high: float, *place: str) -> None:
        if not (low := self.model.foot_m) <= elevation_m <= high:
            raise self.error(
                f"{elevation_m:g} m is not on the structure. Give {low:g} to {high:g} m, counted "
                "from mean sea level, or from the ground on land.",
                *place,
                "elevation_m",
            )

    def _model(self, read: Callable[[Path], TurbineModel]) -> TurbineModel:
        given, depth = self.entry.model, self.file.site.water_depth_m
        if given is None:
            raise self._missing("model")
        if isinstance(given, Datasheet):
            try:
                return generic_model(given, depth or 0.0)
            except InputError as error:
                raise self.error(str(error), "model", "first_frequency_hz") from None
        path = BUILT_IN.get(given.lower(), self.folder / given)
        if not path.is_file():
            raise self.error(
                f"'{given}' is neither a built-in model nor a file beside the farm file. "
                + suggest(given, BUILT_IN),
                "model",
            )
        model = read(path)
        if depth is None or depth == model.water_depth_m:
            return model
        if depth and given.lower() in BUILT_IN:
            mudline = model.pile[0].model_copy(update={"elevation_m": -depth})
            return model.model_copy(update={"pile": (mudline, *model.pile[1:])})
        raise self.error(
            f"the model stands in {model.water_depth_m:g} m of water and the site in {depth:g} m. "
            "Make them agree, or leave out water_depth_m.",
            "model",
        )
