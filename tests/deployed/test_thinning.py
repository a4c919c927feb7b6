"""The dashboard service thins old results where it is set to."""

import numpy as np
import pytest

from deployed.servers import wait_for
from support import T0, run, table, write
from windtwin.core.time import WINDOW


def test_thinned_windows_still_add_up(stack, tmp_path):
    winds = 9 * np.random.default_rng(0).weibull(2, 20 * 144)
    rows = table(T0 + WINDOW * np.arange(len(winds)), "B", {"wind_speed": winds})
    run(stack.farm, [write(tmp_path / "scada.csv", rows.write_csv())], tmp_path / "store")
    assert stack.windtwin("restore", stack.farm, tmp_path / "store").code == 0

    def breakdown():
        asked = "--turbine", "B", "--weld", "base", "--by", "operation", "--json"
        return {r["label"]: r["damage"] for r in stack.windtwin("breakdown", *asked).json["rows"]}

    before = breakdown()
    stack.launch("dashboard", WINDTWIN_THIN_AFTER_DAYS="2")
    wait_for(lambda: "thinned" in breakdown(), "the thinning")
    assert "thinned" not in before
    assert sum(breakdown().values()) == pytest.approx(sum(before.values()), 1e-9, 0)
