"""Each case beside its peer, as one table. Fails on a missed target or a different answer.

python -m benchmarks [CASE...]
"""

import sys

from threadpoolctl import threadpool_limits

from benchmarks import analog, count_command, counting, start
from benchmarks.comparison import Row


def herding():
    from benchmarks.herding import CASES, measure

    found = measure()
    same = found["same_points"]
    note = f"{same} of {CASES} points the same"
    times = found["seconds"], found["otkerneldesign_seconds"]
    case = "Herding 200 of 8,192"
    yield Row(case, "otkerneldesign", *times, 100, same == CASES, note)


def day():
    from benchmarks import turbine_day

    yield from turbine_day.day()


#: Each yields its rows of the table.
CASES = {
    "rainflow": counting.whole,
    "blocks": counting.in_blocks,
    "count": count_command.command,
    "analog": analog.analog,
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
