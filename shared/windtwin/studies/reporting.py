"""How a study tells of its progress and of its results."""

from collections.abc import Callable
from typing import Any

#: Takes a task's name, and the share of it that is done.
Progress = Callable[[str, float], None]
#: What `--json` prints.
Document = dict[str, Any]
