"""A value for each turbine, stored with each distinct value once."""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

#: Each has a `value` and its `turbines`. The first has None there, which stands for all the rest.
Groups = list[dict[str, Any]]


def grouped(by_turbine: dict[str, Any]) -> Groups:
    sharing = defaultdict(list)
    for id_, value in by_turbine.items():
        sharing[json.dumps(value)].append(id_)
    largest_first = sorted(sharing.items(), key=lambda entry: -len(entry[1]))
    return [
        {"turbines": ids if index else None, "value": json.loads(value)}
        for index, (value, ids) in enumerate(largest_first)
    ]


def ungrouped(groups: Groups, turbines: Iterable[str]) -> dict[str, Any]:
    named = {id_: group["value"] for group in groups[1:] for id_ in group["turbines"]}
    return {id_: named.get(id_, groups[0]["value"]) for id_ in turbines}
