"""A YAML file, as people type it, that can say on which line each of its values stands."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from windtwin.core._schema import key_name
from windtwin.core._spelling import SMART_QUOTES
from windtwin.core.errors import InputError
from windtwin.core.text import open_text

_CHARACTERS = str.maketrans(
    dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ") | dict.fromkeys("\u200b\ufeff", "")
)
_DASH_BULLET = re.compile(r"^([ \t]*)[\u2013\u2014](?= )", re.MULTILINE)
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_INDENT = re.compile(r"^[ \t]+", re.MULTILINE)
_TAB_WIDTHS = (2, 4, 8)


def plain_text(text: str) -> str:
    """Every line keeps its number."""
    text = text.rstrip("\x1a\0").translate(_CHARACTERS)
    return SMART_QUOTES.sub(_quoted, _DASH_BULLET.sub(r"\1-", _FENCE.sub("", text)))


def _quoted(found: re.Match[str]) -> str:
    inner = (found[3] or found[4] or "").replace("'", "''")
    return f"{found[1]}{found[2]}'{inner}'"


def without_tabs(text: str) -> list[str]:
    """The text at each usual width of a tab."""
    return list(dict.fromkeys(_at_width(text, width) for width in _TAB_WIDTHS))


def _at_width(text: str, width: int) -> str:
    return _INDENT.sub(lambda indent: indent[0].expandtabs(width), text).replace("\t", " ")


def split_number(left: yaml.Node, right: yaml.Node) -> str | None:
    """Between brackets YAML takes a decimal comma for the end of a value. This undoes that."""
    if not all(isinstance(node, yaml.ScalarNode) and not node.style for node in (left, right)):
        return None
    joined = f"{left.value},{right.value}"
    touching = right.start_mark.index == left.end_mark.index + 1
    is_number = re.fullmatch(r"[-+\u2212\u2013]?\d[\d. ,]*,\d+([eE][-+]?\d+)?", joined)
    return joined if touching and is_number else None


def whole_pairs(node: yaml.Node) -> list[tuple[yaml.Node, yaml.Node]]:
    """A mapping's keys and values, where `{scf: 1,1}` is not a second key without a value."""
    pairs: list[tuple[yaml.Node, yaml.Node]] = []
    for key, value in node.value:
        if pairs and value.value == "" and (number := split_number(pairs[-1][1], key)):
            owner, whole = pairs.pop()
            pairs.append(
                (owner, yaml.ScalarNode(whole.tag, number, whole.start_mark, key.end_mark))
            )
        else:
            pairs.append((key, value))
    return pairs


Place = tuple[str | int, ...]
_Model = TypeVar("_Model", bound=BaseModel)
_Result = TypeVar("_Result")

_MOST_CHARACTERS = 5_000_000
_MOST_VALUES = 1_000_000
_DEEPEST = 20
TODO = "TODO"
_NULLS = ("", "~", "null", "Null", "NULL")


def interpret(path: Path, use: Callable[["YamlFile"], _Result]) -> _Result:
    """A file that is valid as written is not tidied: a store knows its names letter by letter."""
    text = text_of(path)
    if plain_text(text) != text:
        with suppress(InputError):
            return use(YamlFile(path, text))
    return use(YamlFile(path))


def text_of(path: Path) -> str:
    with open_text(path) as file:
        text = file.read(_MOST_CHARACTERS + 1)
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"{path} is over 5 MB, too large for a farm or model file.")
    return text


class YamlFile:
    """Scalars stay text until the schema types them, so the turbine `010` does not become 8."""

    def __init__(self, path: Path, as_written: str | None = None) -> None:
        self.path = path
        self._lines: dict[Place, int] = {}
        self._values = 0
        text = as_written or plain_text(text_of(path))
        try:
            self.content = self._read(text)
        except (yaml.YAMLError, RecursionError) as error:
            if "\t" not in text:
                raise InputError(_syntax_message(path, error)) from None
            self.content = self._read_with_tabs(text, error)

    def _read(self, text: str) -> dict[str, Any]:
        self._lines, self._values = {}, 0
        try:
            root = yaml.compose(text, yaml.BaseLoader)
        except (ValueError, OverflowError) as error:  # An escape such as \U99999999.
            raise yaml.YAMLError(str(error)) from None
        if not isinstance(root, yaml.MappingNode):
            raise InputError(
                f"{self.path}, line 1: expected YAML keys such as 'name:'. Is this the right file?"
            )
        content: dict[str, Any] = self._convert(root, ())
        return content

    def _read_with_tabs(self, text: str, error: Exception) -> dict[str, Any]:
        """YAML forbids tabs. They are harmless where their width does not change the meaning."""
        readings = []
        for spaced in without_tabs(text):
            with suppress(yaml.YAMLError, RecursionError):
                readings.append((self._read(spaced), self._lines))
        if not readings or any(content != readings[0][0] for content, _ in readings):
            raise InputError(_syntax_message(self.path, error)) from None
        content, self._lines = readings[0]
        return content

    def parse(self, schema: type[_Model]) -> _Model:
        version = next((v for key, v in self.content.items() if key_name(key) == "version"), None)
        if version not in (None, "1"):
            raise self.error(
                f"This windtwin reads version 1, not '{version}'. Upgrade windtwin.", ("version",)
            )
        try:
            return schema.model_validate(self.content)
        except ValidationError as failure:
            found = failure.errors(include_url=False)
            # A list whose entries are all wrong is also reported as too short, which misleads.
            causes = [error for error in found if error["type"] != "too_short"] or found
            raise InputError("\n".join(self._explain(error) for error in causes[:10])) from None

    def error(self, message: str, place: Sequence[str | int]) -> InputError:
        found: Place = ()
        for step in place:
            if _folded((*found, step)) in self._lines:
                found = (*found, step)
        where = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in found)
        line = self._lines.get(_folded(found), 1)
        return InputError(f"{self.path}, line {line}{where and f' ({where[1:]})'}: {message}")

    def _explain(self, error: ErrorDetails) -> str:
        context, place = error.get("ctx", {}), error["loc"]
        if error["type"] == "missing":
            wanted = f"The key '{place[-1]}'" if isinstance(place[-1], str) else "A value"
            message = f"{wanted} is missing. Add it."
        elif error["type"] == "mistake":
            message, place = context["message"], (*place, *context["place"])
        elif error["type"] == "value_error":
            message = str(context["error"])
        else:
            expected = _PLAINLY.get(error["type"], error["msg"].split(", unable")[0])
            found = repr(error["input"])[:60]
            message = f"{expected.replace('Input should', 'This should')}, but it is {found}."
        return str(self.error(message, place))

    def _convert(self, node: yaml.Node, place: Place) -> Any:
        self._lines.setdefault(_folded(place), node.start_mark.line + 1)
        self._values += 1
        if self._values > _MOST_VALUES or len(place) > _DEEPEST:
            raise self.error(
                "The file nests or repeats itself too much. Remove aliases.", place[:1]
            )
        if isinstance(node, yaml.ScalarNode):
            if re.search("[\0\ud800-\udfff]", node.value):
                raise self.error("A backslash here makes an unreadable character. Use /.", place)
            if not node.style and node.value == TODO:
                raise self.error(f"Fill in this {TODO}, and any others in the file.", place)
            return None if not node.style and node.value in _NULLS else node.value
        if isinstance(node, yaml.SequenceNode):
            self._check_commas(node.value, place)
            return [self._convert(item, (*place, index)) for index, item in enumerate(node.value)]
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key_node, value in whole_pairs(node):
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.error("A key must be a plain name. Check the brackets.", place)
            key = key_node.value[:200].encode(errors="replace").decode()
            self._lines[_folded((*place, key))] = key_node.start_mark.line + 1
            if key in own:
                raise self.error(f"The key '{key}' is given twice. Remove one.", (*place, key))
            own[key] = self._convert(value, (*place, key))
        merged = own.pop("<<", [])
        for base in reversed(merged if isinstance(merged, list) else [merged]):
            if not isinstance(base, dict):
                raise self.error("Only keys can be merged with '<<'.", (*place, "<<"))
            inherited |= base
        return inherited | own

    def _check_commas(self, items: list[yaml.Node], place: Place) -> None:
        """[0,500] is two numbers, but [0,5, 300] and the code [-999,9] are hardly meant so."""
        numbers = [split_number(left, right) for left, right in pairwise(items)]
        for number in filter(None, numbers):
            is_position = key_name(str(place[-1])) == "position_m" and len(items) > 2
            if is_position or re.fullmatch(r"-?99+,9", number):
                raise self.error(
                    f"In a list, the comma in '{number}' parts two numbers. Write "
                    f"{number.replace(',', '.')}, or put a space after the comma.",
                    place,
                )


_PLAINLY = {
    "model_type": "This should be a set of keys",
    "dict_type": "This should be a set of keys",
    "tuple_type": "This should be a list",
    "float_parsing": "This should be a plain number such as 1.5",
    "date_from_datetime_parsing": "This should be a date such as 2020-03-01",
    "date_from_datetime_inexact": "This should be a date such as 2020-03-01",
}


def _folded(place: Place) -> Place:
    return tuple(key_name(step) if isinstance(step, str) else step for step in place)


def _syntax_message(path: Path, error: Exception) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return f"{path} is not valid YAML: {str(error).splitlines()[0]}. Is this the right file?"
    opened = (
        f", {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
    )
    return (
        f"{path}, line {error.problem_mark.line + 1}: not valid YAML ({error.problem}{opened}). "
        "Check the brackets and quotes, and indent with spaces."
    )
