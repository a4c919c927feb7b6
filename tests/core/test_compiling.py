import subprocess
import sys

import pytest

SCRIPT = """
import sys
import numpy as np
from windtwin.core._compiling import compiled

@compiled()
def doubled(values):
    found = np.empty(len(values))
    for index in range(len(values)):
        found[index] = 2 * values[index]
    return found

for kind in sys.argv[1:]:
    print(doubled(np.arange(4, dtype=kind)).sum(), sum(doubled.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_second_process_finds_a_kernel_in_the_cache_and_still_compiles_another(tmp_path):
    (script := tmp_path / "kernels.py").write_text(SCRIPT)

    def printed(*kinds):
        return subprocess.check_output([sys.executable, script, *kinds], text=True).splitlines()

    assert printed("float64") == ["12.0 0"]
    assert printed("float64", "int64") == ["12.0 1", "12.0 1"]
