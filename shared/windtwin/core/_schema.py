"""The base of everything that users write in YAML."""

import re
from datetime import date
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from windtwin.core._spelling import plain_number, read_date, shows_day_first
from windtwin.core.errors import suggest

Positive = Annotated[float, Field(gt=0)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=100)]
Word = BeforeValidator(lambda word: key_name(word) if type(word) is str else word)

_DATE_AND_TIME = re.compile(r"(.{1,60}?)(?:,?[ T](\d\d?)(:\d\d.*))?")


def key_name(key: str) -> str:
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def mistake(message: str, *place: str | int) -> PydanticCustomError:
    """A validation error that points at `place`, below the mapping being checked."""
    # It may quote half of a surrogate pair, which pydantic cannot encode.
    message = message.encode(errors="backslashreplace").decode()
    return PydanticCustomError("mistake", "{message}", {"message": message, "place": place})


def _without_clock(given: Any) -> Any:
    """A weld changes at midnight, so a time of day is dropped."""
    if not isinstance(given, str):
        return given
    if re.fullmatch(r"\d{4}(-\d\d?)?", given.strip()):
        raise mistake(f"This should be a whole date such as 2035-01-01, but it is '{given}'.")
    return re.sub(r",?[ Tt]\d\d?:\d\d.*", "", given)


Day = Annotated[date, Field(ge=date(1975, 1, 1), le=date(2200, 1, 1))]
WholeDay = Annotated[Day, BeforeValidator(_without_clock)]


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
            name = key_name(str(key))
            if name not in cls.model_fields:
                raise mistake(f"Unknown key '{key}'. {suggest(name, cls.model_fields)}", key)
            if name in tidy:
                raise mistake(f"The key '{name}' is given twice. Remove one.", key)
            tidy[name] = value
        return {name: value for name, value in tidy.items() if value is not None}

    @field_validator("*", mode="wrap")
    @classmethod
    def _any_spelling(cls, given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        """Only what fails as a number or a date is respelt, so names stay as they are written."""
        try:
            return validate(given)
        except ValidationError as failure:
            kind = failure.errors()[0]["type"]
            texts = given if isinstance(given, list) else [given]
            is_number = kind in ("float_parsing", "int_parsing")
            if not (is_number or kind.startswith("date")) or {*map(type, texts)} != {str}:
                raise
            plain = [*map(plain_number if is_number else _iso_date, texts)]
            try:
                return validate(plain if isinstance(given, list) else plain[0])
            except ValidationError as second:
                raise (failure if second.errors()[0]["type"] == kind else second) from None


def _iso_date(text: str) -> str:
    if not (parts := _DATE_AND_TIME.fullmatch(text.strip())):
        return text
    day = read_date(parts[1], shows_day_first([parts[1]]))
    if day is None and (guess := read_date(parts[1], True)):
        other = read_date(parts[1], False)
        raise mistake(
            f"The order of day, month and year in '{parts[1]}' is in doubt. "
            f"Write {guess}{f' or {other}' if other else ', if that is meant'}."
        )
    clock = re.sub(r" ?(UTC|GMT)$", "Z", parts[3] or "").replace(" ", "")
    return text if day is None else f"{day}T{parts[2]:0>2}{clock}" if clock else str(day)
