"""A farm from the text of its file."""

import tempfile
from pathlib import Path

from windtwin.io.farm_file.loading import load_farm


def farm_of(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "farm.yaml").write_text(text)
        return load_farm(path)
