"""Which of the farm file's sources describes a file."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from windtwin.farm._sources import Source
from windtwin.io._readers.archives import without_gz
from windtwin.io._readers.parts import names_of


def source_of(path: Path, sources: Sequence[Source]) -> Source:
    """The first that matches. A packed file answers to the name that it would have unpacked."""
    names = [name.lower() for name in (*names_of(path), without_gz(path.name))]
    for source in sources:
        for pattern in map(str.lower, source.files):
            pattern += "/*" * pattern.endswith(".zip")
            # Or "scada*" would take every member of scada-and-waves.zip.
            if any(fnmatchcase(n, pattern) for n in names if ("/" in n) == ("/" in pattern)):
                return source
    return Source()
