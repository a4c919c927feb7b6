"""Which faults come, and in which order. A fault is its kind, and then its details."""

import random
from itertools import product

from deployed.stack import SERVICES
from deployed.trap import STEPS

INTERNAL = ("observations", "windows", "estimates", "reliability", "alerts", "rejected")
_HOW = ("clean", "killed")

#: Each kind's count in a hundred, and what each of its details may be.
KINDS = {
    "kill": (34, SERVICES, STEPS),
    "pause": (5, SERVICES, ("step", "confirm")),
    "join": (4, SERVICES),
    "leave": (4, SERVICES),
    "kill_leader": (3, ("of a partition", "of the controllers", "of a group", "listed first")),
    "restart_kafka": (1, _HOW),
    "restart_redis": (2,),
    "restart_postgres": (2, _HOW),
    "fall_back": (2,),
    "future": (7, ("row", "two rows", "block")),
    "leap": (6,),
    "clock_back": (6, ("row", "block")),
    "poison": (6, ("wind", "sensor")),
    "stray": (6, INTERNAL),
    "retry": (2,),
    "drop": (2,),
    "huge_block": (3, ("quoted", "empty")),
    "stalled_clients": (2,),
    "long_read": (2,),
    "backup": (1,),
}


def _opening(rng):
    """Every kind, every step of the commit, and both poisons."""
    services = rng.sample(SERVICES, len(SERVICES))
    faults = [("kill", *pair) for pair in zip(services, STEPS, strict=True)]
    faults += [("kill_leader", "of a partition"), ("restart_kafka", "killed")]
    faults += [("poison", "wind"), ("poison", "sensor"), ("stray", "alerts")]
    given = {kind for kind, *_ in faults}
    faults += [next(_in_turn(rng, kind)) for kind in KINDS if kind not in given]
    return rng.sample(faults, len(faults))


def _in_turn(rng, kind):
    """No fault of the kind comes again before all others have."""
    faults = [(kind, *details) for details in product(*KINDS[kind][1:])]
    while True:
        yield from rng.sample(faults, len(faults))


def plan(seed, count):
    """At least the opening ones."""
    rng = random.Random(seed)
    faults, sources = _opening(rng), {kind: _in_turn(rng, kind) for kind in KINDS}
    hundred = [kind for kind, (share, *_) in KINDS.items() for _ in range(share)]
    count = max(count, len(faults))
    while len(faults) < count:
        faults += [next(sources[kind]) for kind in rng.sample(hundred, len(hundred))]
    return faults[:count]
