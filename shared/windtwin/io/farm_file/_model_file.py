"""A turbine's model from a file: ours, windIO's, or ours laid over another."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from windtwin.core._schema import key_name
from windtwin.core.errors import InputError, suggest
from windtwin.io.farm_file._document import YamlFile, interpret, plain_text, text_of
from windtwin.io.farm_file._windio import Keys, is_windio, keys_of_windio
from windtwin.turbine._beam import Beam
from windtwin.turbine._model import TurbineModel
from windtwin.turbine._structure import Parameters

BUILT_IN = {path.stem: path for path in (Path(__file__).parents[2] / "turbine/models").iterdir()}

BASED_ON = "based_on"
_MOST_BASES = 5
#: These are laid over the base's key by key. Any other replaces the base's whole.
_MERGED = ("rotor", "top", "soil")


def find_model(name: str, folder: Path, beside: str) -> Path:
    if not (path := BUILT_IN.get(name.lower(), folder / name)).is_file():
        raise InputError(
            f"'{name}' is neither a built-in model nor a file beside the {beside}. "
            + suggest(name, BUILT_IN)
        )
    return path


def read_model(path: Path) -> TurbineModel:
    return read_with_bases(path)[0]


def read_with_bases(path: Path, depth: int = 0) -> tuple[TurbineModel, list[Path]]:
    """The model, and the user's files that it is based on."""
    if is_windio(text := text_of(path)):
        return _of_windio(path, plain_text(text)), []
    return interpret(path, lambda document: _of_ours(document, depth))


def _of_windio(path: Path, text: str) -> TurbineModel:
    try:
        model = TurbineModel.model_validate(keys_of_windio(path, text))
    except ValidationError as failure:
        error = failure.errors()[0]
        place = ".".join(map(str, (*error["loc"], *error.get("ctx", {}).get("place", ()))))
        found = f" It is {error['input']:g}." if isinstance(error["input"], float) else ""
        message = f"{error['msg'].replace('Input should', 'This should').rstrip('.')}.{found}"
        raise InputError(f"{path} gives no usable model ({place}): {message}") from None
    try:
        Beam(model).modes(Parameters())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return model


def _of_ours(document: YamlFile, depth: int) -> tuple[TurbineModel, list[Path]]:
    own, bases = _tidy(document.content), list[Path]()
    if BASED_ON in own:
        if depth == _MOST_BASES:
            raise document.error("These files are based on each other in a ring.", (BASED_ON,))
        try:
            path = find_model(str(own.pop(BASED_ON)), document.path.parent, "model file")
        except InputError as error:
            raise document.error(str(error), (BASED_ON,)) from None
        base, bases = read_with_bases(path, depth + 1)
        bases = [path] * (path not in BUILT_IN.values()) + bases
        document.content = _laid_over(base, {"name": document.path.stem} | own)
    model = document.parse(TurbineModel)
    try:
        Beam(model).modes(Parameters())
    except InputError as error:
        raise document.error(str(error), ("tower",)) from None
    return model, bases


def _tidy(keys: Any) -> Any:
    if not isinstance(keys, dict):
        return keys
    return {key_name(key): value for key, value in keys.items() if value is not None}


def _laid_over(base: TurbineModel, own: Keys) -> Keys:
    if "foundation" in own and base.soil:  # Springs stand for all that is under the mudline.
        moved = base.in_water_of(base.water_depth_m)
        pile = tuple(can for can in moved.pile if can.elevation_m >= base.bed_m)
        base = base.model_copy(update={"pile": pile, "soil": None})
    keys = base.model_dump(exclude={"foundation"} if "soil" in own else None) | {"version": "1"}
    given = {"foundation", "soil"} if "foundation" in own else set()
    for key, value in own.items():
        if key in _MERGED and isinstance(value, dict) and keys[key]:
            given |= {f"{key}.{name}" for name in _tidy(value)}
            keys[key] = keys[key] | _tidy(value)
        else:
            given, keys[key] = given | {key}, value
    left = [name for name in base.estimated if not {name, name.partition(".")[0]} & given]
    return keys if "estimated" in own else keys | {"estimated": left}
