"""A fleet's signals, by the clock, through real Kafka, Redis and PostgreSQL on this machine.

    python -m benchmarks.fleet --turbines 200 --minutes 2

Each turbine sends four gauges and four accelerometers at 50 Hz in binary blocks of ten seconds,
and a SCADA row every ten minutes. All windows end at the same time, as they do in a real fleet.

Before the clock starts, the services are sent one whole window and most of the next, and are given
time to catch up. So every turbine has a state, and a window soon ends. The stamps are therefore not
the clock's, and quiet markers, which a streaming turbine never gets, are turned off. A turbine with
SCADA alone gets one after each row, which the gateway writes in place of the damage service.
It can overtake its row there, and that window is then not timed.
"""

import argparse
import json
import re
import sys
import threading
import time
from contextlib import ExitStack, suppress
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from zlib import crc32

import numpy as np
import psutil
from confluent_kafka import OFFSET_END, Consumer, Producer, TopicPartition

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from benchmarks.gateway import BLOCK_S, farm_file, variants
from deployed.servers import Kafka, Postgres, Redis, wait_for
from deployed.stack import SERVICES, Servers, Stack
from support import COMMAND, T0, write
from windtwin.core.messages import Quiet
from windtwin.core.time import SECOND, WINDOW, WINDOW_S, iso, window_of
from windtwin.io.farm_file.loading import load_farm
from windtwin_services.runtime.deployed.topics import READS

#: The timed window ends on the hour, when every turbine gets a forecast and so an assessment.
BEGIN = T0 + 4 * WINDOW
SETTINGS = {
    "WINDTWIN_PARTITIONS": "12",
    "WINDTWIN_QUIET_SECONDS": "86400",
    "WINDTWIN_SESSION_SECONDS": "10",
}
#: A service keeps up if, within the last stretch, it was once less than this far behind.
BEHIND_S, LAST_STRETCH_S = 2, 30
#: Of all processes, and the delay at the 99th percentile for a fleet of up to so many turbines.
MOST_MB, MOST_DELAY_S, PROMPT_TURBINES = 6000, 5, 200
SAMPLE_EVERY_S, SCRAPE_EVERY_S, PATIENCE_S = 5, 15, 1800
_MESSAGES_READ = re.compile(r"^windtwin_messages_read_total\S* (\S+)$", re.MULTILINE)


class DurableRedis(Redis):
    """As deploy/redis/start.sh sets it up."""

    def command(self):
        return [*super().command(), "--appendonly", "yes", "--appendfsync", "always"]


class Gateway:
    def __init__(self, stack, turbines, ungauged, kinds):
        self._stack, self._ungauged = stack, set(ungauged)
        turbines = sorted([*turbines, *ungauged], key=lambda name: crc32(name.encode()))
        self._fleet = [(name, kinds[n % len(kinds)]) for n, name in enumerate(turbines)]
        options = {"enable.idempotence": True, "partitioner": "murmur2", "linger.ms": 20}
        options |= {"message.max.bytes": 2**23, "queue.buffering.max.kbytes": 2**16}
        self._producer = Producer(stack.servers.kafka.client(**options))
        #: By turbine and the end of a window, when its last block was due.
        self.closed = {}

    def _send(self, topic, turbine, body):
        while True:
            try:
                return self._producer.produce(self._stack.topic(topic), body, turbine)
            except BufferError:
                self._producer.poll(0.05)

    def _block(self, turbine, variant, start, seconds):
        """Whether it ends its window, whose SCADA row then goes with it."""
        if is_last := (start + seconds * SECOND) % WINDOW == 0:
            self._send("scada", turbine, variant.row(turbine, window_of(start)))
        if turbine not in self._ungauged:
            self._send("signals", turbine, variant.block(turbine, start, seconds))
        elif start % WINDOW == 0 and seconds == BLOCK_S:
            self._send("observations", turbine, Quiet(turbine=turbine).model_dump_json())
        return is_last

    def at_once(self, start, seconds):
        for turbine, variant in self._fleet:
            self._block(turbine, variant, start, seconds)
        assert not self._producer.flush(PATIENCE_S)

    def by_the_clock(self, start, seconds, spread_s):
        began = time.monotonic()
        for elapsed in range(0, seconds, BLOCK_S):
            for number, (turbine, variant) in enumerate(self._fleet):
                due = began + elapsed + spread_s * number / len(self._fleet)
                time.sleep(max(due - time.monotonic(), 0))
                if self._block(turbine, variant, start + elapsed * SECOND, BLOCK_S):
                    self.closed[turbine, iso(start + (elapsed + BLOCK_S) * SECOND)] = due
            self._producer.poll(0)
        assert not self._producer.flush(PATIENCE_S)
        time.sleep(max(began + seconds - time.monotonic(), 0))


def listen(stack, arrivals, stopping):
    """Notes when the first estimate and the first assessment of each window arrive."""
    consumer = Consumer(stack.servers.kafka.client(**{"group.id": "fleet"}))
    ends = stack.ends(*arrivals)
    consumer.assign([TopicPartition(stack.topic(t), n, OFFSET_END) for t, n in ends])
    while not stopping.is_set():
        if (record := consumer.poll(0.2)) is not None and not record.error():
            message, topic = json.loads(record.value()), record.topic().rpartition(".")[2]
            until = iso(message["as_of"]) if topic == "estimates" else message["data_until"]
            arrivals[topic].setdefault((message["turbine"], until), time.monotonic())
    consumer.close()


class Meter:
    """Samples each service's lag and each process's processor time and memory."""

    def __init__(self, stack):
        self._stack, self.samples = stack, []
        owners = {replica.service: replica.process.pid for replica in stack.replicas}
        owners |= {name: server.process.pid for name, server in stack.servers._asdict().items()}
        self._processes = {name: psutil.Process(pid) for name, pid in owners.items()}

    def lags(self, skipped=None):
        """Records that have been written and not read. A checkpoint may be older than that."""
        read = {}
        for replica in self._stack.replicas:
            replica.check_running()
            if replica.service == skipped:
                continue
            # Parsing every turbine's gauges would take a tenth of a core from the services.
            counts = _MESSAGES_READ.findall(replica.get("/metrics")[1])
            read[replica.service] = sum(map(float, counts))
        ends = self._stack.ends(*{topic for topics in READS.values() for topic in topics})
        return {
            name: int(sum(end for (topic, _), end in ends.items() if topic in READS[name]) - done)
            for name, done in read.items()
        }

    def catch_up(self):
        """Until every service has saved all that it was sent."""

        def is_saved():
            time.sleep(1)
            if any(lag > 0 for lag in self.lags().values()):
                return False
            saved = self._stack.saved_offsets()
            ends = self._stack.ends(*{topic for (topic, _), _ in saved})
            return all(offset >= ends[shard] for shard, offset in saved)

        wait_for(is_saved, "the services to catch up", PATIENCE_S)

    def sample(self):
        seconds, memory = {"gateway": time.process_time()}, {}
        for name, process in self._processes.items():
            seconds[name], memory[name] = sum(process.cpu_times()[:4]), 0
            for member in (process, *process.children()):
                with suppress(psutil.NoSuchProcess):
                    memory[name] += member.memory_full_info().pss  # Shared pages count once.
                    seconds[name] += sum(member.cpu_times()[:2]) if member is not process else 0
        # Its answer is costly, so it is asked as often as the deployed Prometheus would.
        skipped = "dashboard" if len(self.samples) % (SCRAPE_EVERY_S // SAMPLE_EVERY_S) else None
        now, lags = time.monotonic(), self.lags(skipped)
        self.samples.append({"at": now, "cpu": seconds, "memory": memory, "lag": lags})

    def run(self, stopping):
        while not stopping.wait(SAMPLE_EVERY_S):
            self.sample()


def in_background(stack, work, *arguments):
    stopping = threading.Event()
    thread = threading.Thread(target=work, args=(*arguments, stopping))
    thread.start()
    stack.callback(thread.join)
    stack.callback(stopping.set)


def measure(stack, turbines, ungauged, options):
    """Whether the fleet met its targets."""
    one = write(stack.folder / "one.yaml", farm_file(turbines[:1]))
    gateway = Gateway(stack, turbines, ungauged, variants(load_farm(one).assets[turbines[0]]))
    meter, lead_in_s = Meter(stack), WINDOW_S - options.first_end
    for start, seconds in ((BEGIN, WINDOW_S), (BEGIN + WINDOW, lead_in_s)):
        began = time.monotonic()
        gateway.at_once(start, seconds)
        meter.catch_up()
        note(f"The services took in {seconds} s of signals in {time.monotonic() - began:.0f} s.")
    arrivals = {"estimates": {}, "reliability": {}}
    with ExitStack() as listening:
        in_background(listening, listen, stack, arrivals)
        meter.sample()
        with ExitStack() as metering:
            in_background(metering, meter.run)
            start, seconds = BEGIN + WINDOW + lead_in_s * SECOND, round(60 * options.minutes)
            gateway.by_the_clock(start, seconds, options.spread)
        meter.sample()
        meter.catch_up()
    held = report(len(turbines), meter.samples)
    is_small = len(turbines + ungauged) <= PROMPT_TURBINES
    for topic, arrived in arrivals.items():
        delays = [arrived[key] - due for key, due in gateway.closed.items() if key in arrived]
        figures = "{:.2f} s at the median, {:.2f} s at the 99th percentile"
        figures = figures.format(*np.quantile(delays, [0.5, 0.99])) if delays else "no time"
        print(f"To {topic}: {len(delays)} of {len(gateway.closed)} windows, {figures}.")
        held &= not is_small or (bool(delays) and np.quantile(delays, 0.99) < MOST_DELAY_S)
    print(f"Records on rejected: {sum(stack.ends('rejected').values())}.")
    return held


def report(turbines, samples):
    """Prints the table, and returns whether lag and memory met their targets."""
    first, last = samples[0], samples[-1]
    seconds, growing = last["at"] - first["at"], []
    print(
        f"{turbines} gauged turbines, {turbines / BLOCK_S:g} blocks a second, for {seconds:.0f} s"
    )
    print(f"{'':14}{'% of a core':>12}{'peak MB':>10}{'peak lag':>10}{'last lag':>10}")
    for name, used in last["cpu"].items():
        cells = [100 * (used - first["cpu"][name]) / seconds]
        if name in last["memory"]:
            cells.append(max(sample["memory"][name] for sample in samples) / 1e6)
        if name in SERVICES:
            lags = {s["at"]: s["lag"][name] for s in samples if name in s["lag"]}
            late = [lag for at, lag in lags.items() if at > last["at"] - LAST_STRETCH_S]
            cells += [max(lags.values()), min(late)]
            growing += [name] * (min(late) > max(BEHIND_S * turbines / BLOCK_S, 10))
        print(f"{name:16}" + "".join(f"{cell:10.0f}" for cell in cells))
    share = 100 * (sum(last["cpu"].values()) - sum(first["cpu"].values())) / seconds
    peak = max(sum(sample["memory"].values()) for sample in samples) / 1e6
    print(f"{'all':16}{share:10.0f}{peak:10.0f}")
    print(f"Lag is in records, and the last is the least of the last {LAST_STRETCH_S} s.")
    minutes = [list(each) for _, each in groupby(samples, lambda s: (s["at"] - first["at"]) // 60)]
    least = [min(sample["lag"]["damage"] for sample in minute) for minute in minutes]
    print(f"The least lag at damage, minute by minute: {least}.")
    print(f"Lag grew, at {' and '.join(growing)}." if growing else "Lag did not grow.")
    return not growing and peak < MOST_MB


def note(text):
    print(text, file=sys.stderr, flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--turbines", type=int, default=200)
    parser.add_argument("--ungauged", type=int, default=0, help="more, with SCADA alone")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument(
        "--first-end",
        type=int,
        default=30,
        choices=range(BLOCK_S, WINDOW_S, BLOCK_S),
        metavar="S",
        help="seconds until the first window ends, a multiple of ten (30)",
    )
    parser.add_argument(
        "--spread",
        type=float,
        default=BLOCK_S,
        metavar="S",
        help="seconds over which the turbines' gateways send each round of blocks (10)",
    )
    options = parser.parse_args()
    turbines = [f"T{number:05}" for number in range(options.turbines)]
    ungauged = [f"U{number:05}" for number in range(options.ungauged)]
    with (
        Kafka() as kafka,
        DurableRedis() as redis,
        Postgres() as postgres,
        TemporaryDirectory() as folder,
    ):
        farm = write(Path(folder) / "farm.yaml", farm_file(turbines, ungauged))
        with Stack(Servers(kafka, redis, postgres), folder, farm) as stack:
            stack.environment |= SETTINGS
            began = time.monotonic()
            replicas = [stack.launch(service, COMMAND) for service in SERVICES]
            wait_for(lambda: all(r.is_ready() for r in replicas), "the services", PATIENCE_S)
            note(f"The services were ready after {time.monotonic() - began:.0f} s.")
            if not measure(stack, turbines, ungauged, options):
                sys.exit("The fleet missed a target: lag, memory or delay.")


if __name__ == "__main__":
    main()
