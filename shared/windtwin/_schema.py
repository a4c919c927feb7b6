"""The base of everything that users write in YAML."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from windtwin._errors import suggest

Positive = Annotated[float, Field(gt=0)]
Word = BeforeValidator(lambda word: word.lower().replace("-", "_") if type(word) is str else word)


def mistake(message: str, *place: str | int) -> PydanticCustomError:
    """A validation error that points at `place`, below the mapping being checked."""
    return PydanticCustomError("mistake", "{message}", {"message": message, "place": place})


class Section(BaseModel):
    """A mapping that refuses stray keys, since a misspelt key would silently take its default."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        tidy: dict[str, Any] = {}
        for key, value in given.items():
            name = str(key).strip().lower()
            if name not in cls.model_fields:
                raise mistake(f"Unknown key '{key}'. {suggest(name, cls.model_fields)}", key)
            if name in tidy:
                raise mistake(f"The key '{name}' is given twice. Remove one.", key)
            tidy[name] = value
        return {name: value for name, value in tidy.items() if value is not None}
