"""Writes the dashboards' JSON: python -m deploy.grafana.source [FOLDER]"""

import json
import sys
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana.source import breakdown, farm, pipeline, quality, turbine


def write(folder: Path) -> None:
    for board in (each.board() for each in (farm, turbine, breakdown, quality, pipeline)):
        text = json.dumps(board, cls=JSONEncoder, indent=2, sort_keys=True)
        (folder / f"{board.uid}.json").write_text(text + "\n", "utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "dashboards")
