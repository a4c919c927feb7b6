"""A report, parsed as a reader sees it."""

from dataclasses import dataclass, field
from html.parser import HTMLParser
from pathlib import Path
from tempfile import TemporaryDirectory

from support import windtwin


@dataclass
class Element:
    tag: str
    attributes: dict = field(default_factory=dict)
    children: list = field(default_factory=list)

    def _raw(self):
        text = "".join(each if isinstance(each, str) else each._raw() for each in self.children)
        return f" {text} " if self.tag in ("td", "th", "small") else text

    @property
    def text(self):
        return " ".join(self._raw().split())

    def all(self, tag=None):
        for child in self.children:
            if isinstance(child, Element):
                if tag in (None, child.tag):
                    yield child
                yield from child.all(tag)

    def named(self, name):
        """By id or by class."""
        return [
            each
            for each in self.all()
            if name in (each.attributes.get("id"), *each.attributes.get("class", "").split())
        ]

    def said(self, name):
        return " ".join(each.text for each in self.named(name))

    def rows(self, name):
        bodies = [body for table in self.named(name) for body in table.all("tbody")]
        return [
            [cell.text for cell in row.children if isinstance(cell, Element)]
            for body in bodies
            for row in body.all("tr")
        ]


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.open = [Element("document")]

    def handle_starttag(self, tag, attributes):
        self.open[-1].children.append(element := Element(tag, dict(attributes)))
        if tag != "meta":
            self.open.append(element)

    def handle_endtag(self, tag):
        assert self.open.pop().tag == tag

    def handle_data(self, data):
        self.open[-1].children.append(data)


def written(store):
    with TemporaryDirectory() as folder:
        path = Path(folder) / "report.html"
        outcome = windtwin("report", "--store", store, "--out", path)
        assert outcome.code == 0, outcome.err
        return path.read_text(encoding="utf-8")


def report_of(store):
    parser = _Parser()
    parser.feed(written(store))
    (document,) = parser.open
    return document
