"""One turbine's entry laid over the defaults, and the model that it names."""

from collections.abc import Callable
from pathlib import Path

from windtwin.core.errors import InputError
from windtwin.farm.schema import Defaults, FarmFile, TurbineEntry
from windtwin.io.farm_file._document import YamlFile
from windtwin.io.farm_file._model_file import BUILT_IN, find_model
from windtwin.turbine._generic import Datasheet, generic_model
from windtwin.turbine._model import TurbineModel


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
        given, own_depth = self.entry.model, self.entry.water_depth_m
        depth = self.file.site.water_depth_m if own_depth is None else own_depth
        if given is None:
            raise self._missing("model")
        if isinstance(given, Datasheet):
            try:
                return generic_model(given, depth or 0.0)
            except InputError as error:
                raise self.error(str(error), "model", "first_frequency_hz") from None
        try:
            path = find_model(given, self.folder, "farm file")
        except InputError as error:
            raise self.error(str(error), "model") from None
        model = read(path)
        if depth is None or depth == model.water_depth_m:
            return model
        # The site's depth against a drawing's is likelier a mistake than a wish.
        is_free = own_depth or given.lower() in BUILT_IN or "soil.mudline_m" in model.estimated
        if depth and model.pile and is_free:
            return self._in_water_of(model, depth)
        advice = "Make them agree, or leave out water_depth_m."
        if depth and model.pile:
            advice = "Make them agree, or give the turbine its own water_depth_m to fit the pile."
        raise self.error(
            f"the model stands in {model.water_depth_m:g} m of water and the site in {depth:g} m. "
            + advice,
            "model",
        )

    def _in_water_of(self, model: TurbineModel, depth_m: float) -> TurbineModel:
        if any(lump.elevation_m <= -depth_m for lump in model.point_masses):
            raise self.error(f"in {depth_m:g} m of water, a point mass lies in the soil.", "model")
        left = tuple(key for key in model.estimated if key != "soil.mudline_m")
        return model.in_water_of(depth_m).model_copy(update={"estimated": left})
