"""Which OpenFAST runs the model was fitted to, and which were kept unseen to judge it."""

from validation.decks import Run


def _runs(machine, winds, states=("producing",), limits=(1.0,), seeds=(0,)):
    return [
        Run(machine, wind, state, seed, limit)
        for seed in seeds
        for state in states
        for limit in limits
        for wind in winds
    ]


_EVENTS, _LIMITS = ("emergency", "stop", "start"), (0.5, 0.1)

#: Beside these, the runs in the records were looked at.
FITTED = [
    *_runs("iea-3.4", (4, 5, 7, 8, 14, 22)),
    *_runs("nrel-2.8", (5, 7, 9, 12, 18)),
    *_runs("iea-3.4", (8, 17), limits=_LIMITS),
    *_runs("iea-3.4", (7, 17), _EVENTS),
    *_runs("iea-3.4", (14,), ("idling",)),
    *_runs("nrel-2.8", (9, 16), _EVENTS),
    *_runs("iea-15", (5, 9, 13, 22)),
    *_runs("iea-15", (12,), limits=_LIMITS),
    *_runs("iea-15", (11,), _EVENTS),
    *_runs("oc3", (10, 13, 14, 14.5, 15.5, 22)),
    *_runs("oc3", (13,), limits=_LIMITS),
    *_runs("oc3", (12,), ("emergency",)),
    *_runs("iea-3.4", (12,), ("slowed",), _LIMITS),
    *_runs("iea-15", (12,), ("slowed",), (0.1,)),
    *(Run(m, u, gusts=g) for m, u in (("iea-3.4", 10.5), ("nrel-2.8", 10)) for g in (0.5, 1.6)),
    Run("iea-3.4", 9, gusts=1.6),
    Run("iea-3.4", 12.5, gusts=1.6),
]
UNSEEN = [
    *_runs("iea-3.4", (5, 6.5, 9, 11, 15, 20), seeds=(1, 2)),
    *_runs("oc3", (6, 9, 12, 16, 20), seeds=(1, 2)),
    *_runs("iea-15", (6, 9, 11, 14, 19), seeds=(1, 2)),
    *_runs("nrel-2.8", (6, 9, 13, 19), seeds=(1, 2)),
    *_runs("iea-3.4", (9, 13, 19), limits=_LIMITS, seeds=(1,)),
    *_runs("iea-15", (10, 16), limits=_LIMITS, seeds=(1, 2)),
    *_runs("iea-3.4", (8, 12, 19), _EVENTS, seeds=(1,)),
    *_runs("nrel-2.8", (8, 12), _EVENTS, seeds=(1,)),
    *_runs("nrel-2.8", (10, 18), _EVENTS, seeds=(2,)),
    *_runs("iea-15", (14,), _EVENTS, seeds=(1,)),
    *_runs("iea-15", (9,), _EVENTS, seeds=(2,)),
    *_runs("iea-3.4", (15,), ("slowed",), _LIMITS, seeds=(1,)),
    *_runs("iea-15", (15,), ("slowed",), _LIMITS, seeds=(1,)),
]
