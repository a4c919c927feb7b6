"""Each case beside its peer, as one table. Fails on a missed target or a different answer.

python -m benchmarks [CASE...]
"""

import sys

from threadpoolctl import threadpool_limits

from benchmarks import count_command, counting, filtering, start
from benchmarks.comparison import Row


def probability():
    from benchmarks.failure_probability import measure

    found = measure()
    ours, *peers = (found[side] for side in ("windtwin", "openturns_numpy", "openturns_symbolic"))
    peer = min(peers, key=lambda side: side["seconds"])
    note = f"off the exact value by {ours['rms_error']:.1%}, OpenTURNS by {peer['rms_error']:.1%}"
    times = ours["seconds"], peer["seconds"]
    yield Row("Fatigue probability to 1 %", "OpenTURNS", *times, 20, found["agree"], note)


def herding():
    from benchmarks.herding import CASES, measure

    found = measure()
    same, memory = found["same_points"], found["memory_share"]
    note = (
        f"{same} of {CASES} points the same; the process peaks at {memory:.1%} of the peer's "
        f"memory (target 10%), and adds {found['added_memory_share']:.1%} of what the peer adds"
    )
    times = found["ours"]["seconds"], found["otkerneldesign"]["seconds"]
    case = "Herding 200 of 8,192"
    yield Row(case, "otkerneldesign", *times, 100, same == CASES, note, memory <= 0.1)


def day():
    from benchmarks import turbine_day

    yield from turbine_day.day()


#: Each yields its rows of the table.
CASES = {
    "rainflow": counting.whole,
    "blocks": counting.in_blocks,
    "count": count_command.command,
    "enkf": filtering.enkf,
    "analog": filtering.analog,
    "probability": probability,
    "herding": herding,
    "day": day,
    "start": start.commands,
}
HEADER = ("Case", "Peer", "Ours", "Peer's", "Ratio", "Target", "Met", "Answers")


def _time(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def _cells(row):
    times = _time(row.our_seconds), _time(row.peer_seconds)
    verdict = f"{row.ratio:.1f}", f"{row.target:g}", "yes" if row.met else "NO"
    return row.case, row.peer, *times, *verdict, f"{'Agree' if row.agree else 'DIFFER'}: {row.note}"


def _print(cells):
    print("|", " | ".join(cells), "|", flush=True)


def main(names):
    if unknown := [name for name in names if name not in CASES]:
        sys.exit(f"There is no case '{unknown[0]}'. Choose from {', '.join(CASES)}.")
    _print(HEADER)
    _print(["---"] * len(HEADER))
    met = True
    # Idle threads of BLAS spin, which would count as processor time.
    with threadpool_limits(1):
        for name in names or CASES:
            for row in CASES[name]():
                _print(_cells(row))
                met &= row.met
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main(sys.argv[1:])
