"""What a store holds for the stages besides new data: results in transit, and records to retry."""

from collections import defaultdict

from sqlalchemy import Connection

from windtwin.core.messages import Observation, Rejected
from windtwin.core.time import now
from windtwin.farm.assets import Farm
from windtwin.twin.ingest import ingest_message
from windtwin.twin.pipeline import Advance, Pipeline, Store, Turbines
from windtwin_services.dashboard import set_aside
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.records import READERS, read_record


def deliver_in_transit(farm: Farm, backup: Connection, target: Store) -> None:
    """Leaves the states and the history of `target` level with each other."""
    turbines = Turbines(farm, target.read_state, careful=True)
    pipeline = Pipeline(farm, target, turbines, careful=True)
    # The later stages first, since the earlier ones then add to their input.
    for topic in ("alerts", "reliability", "estimates", "windows"):
        for chunk in store.in_transit(backup, topic):
            read = [(READERS[topic].validate_json(body), is_new) for body, is_new in chunk]
            pipeline.record(message for message, _ in read)
            new = [message for message, is_new in read if is_new]
            if topic == "estimates":
                pipeline.assess(new)
            elif topic == "windows":
                windows = defaultdict(list)
                for window in new:
                    windows[window.turbine].append(window)
                advance = Advance({id_: turbines.tune(id_, own) for id_, own in windows.items()})
                pipeline.finish(lambda: advance)  # noqa: B023
    pipeline.feed([], save=True)


def retry(connection: Connection, pipeline: Pipeline) -> list[Observation]:
    """Feeds the next records that an operator has marked, and returns their observations."""
    farm, marked = pipeline.farm, set_aside.retries(connection)
    set_aside.forget(connection, marked)
    found: list[Observation | Rejected] = []
    for index, (_, topic, _, body) in enumerate(marked):
        if topic in ("scada", "signals", "waves", "events"):
            found += ingest_message(farm, topic, body, "retry", index, now())[0]
        else:
            # One of a later topic was of a deployment, which alone could take it in its turn.
            found += read_record(farm, "damage", "observations", body, "retry", index)
    observations = [each for each in found if not isinstance(each, Rejected)]
    pipeline.record(each for each in found if isinstance(each, Rejected))
    pipeline.feed(observations)
    return observations
