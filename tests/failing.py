"""windtwin with a bug in each stage, for as long as the file that BUGS names exists.

Each strikes after its stage has changed its state, and only on SCADA with one wind speed.
"""

import os
from pathlib import Path

from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.damage import stage as damage
from windtwin.twin.reliability import stage as reliability
from windtwin_services.cli import app

WINDS = {"damage": 11.11, "assimilation": 12.12}


def _strike(is_hit):
    if is_hit and Path(os.environ["BUGS"]).exists():
        raise ZeroDivisionError("a bug")


def plant(replace=setattr):
    def after(owner, name, is_hit):
        original = getattr(owner, name)

        def bugged(*arguments):
            result = original(*arguments)
            _strike(is_hit(*arguments))
            return result

        replace(owner, name, bugged)

    after(damage._Step, "_scada", lambda _, row: row.wind_speed == WINDS["damage"])
    after(
        assimilation._Step,
        "_book",
        lambda _, own, *__: (row := own.window.scada) and row.wind_speed == WINDS["assimilation"],
    )
    after(reliability, "assess", lambda _, asset, *__: asset.id == "C")


def main():
    plant()
    app.main()
