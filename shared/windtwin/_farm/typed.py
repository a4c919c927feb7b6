"""YAML as it comes from word processors, web pages and editors that indent with tabs."""

import re

import yaml

_CHARACTERS = str.maketrans(
    dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ") | dict.fromkeys("\u200b\ufeff", "")
)
#: Only a pair round a whole key or value: an apostrophe within a name is part of it.
_SMART_QUOTES = re.compile(
    r"(^|[:,-][ \t]|[\[{,])([ \t]{0,80})"
    r"(?:[\u201c-\u201e]([^\u201c-\u201e\n]{0,500})[\u201c\u201d]"
    r"|[\u2018-\u201a]([^\u2018-\u201a\n]{0,500})[\u2018\u2019])"
    r"(?=[ \t]*(?:$|[,\]}#:]))",
    re.MULTILINE,
)
_DASH_BULLET = re.compile(r"^([ \t]*)[\u2013\u2014](?= )", re.MULTILINE)
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_INDENT = re.compile(r"^[ \t]+", re.MULTILINE)
_TAB_WIDTHS = (2, 4, 8)


def plain_text(text: str) -> str:
    """Every line keeps its number."""
    text = text.rstrip("\x1a\0").translate(_CHARACTERS)
    return _SMART_QUOTES.sub(_quoted, _DASH_BULLET.sub(r"\1-", _FENCE.sub("", text)))


def unquoted(value: str) -> str:
    """Without the curly quotes and hard spaces round it, which YAML takes for part of a value."""
    found = _SMART_QUOTES.fullmatch(bare := value.strip())
    return (found[3] or found[4] or "") if found and not found[1] else bare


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
