// The view of data quality: what the twin could not use, and the health of the sensors.

import { alertItems, isOfData } from "./alerts.js";
import { get } from "./api.js";
import { h } from "./dom.js";
import { actions } from "./downloads.js";
import { count, dated, plural } from "./format.js";
import { card, dropdown, heading, note } from "./parts.js";
import { choose, turbineLink } from "./route.js";
import { sensorTable, sensorTile } from "./sensors.js";
import { lossCards, lossControls, lossQuery, lossTiles, setAside } from "./unused.js";

const MOST_ALERTS = 5;

export const qualityView = { load, draw };

async function load(choices) {
  const [farm, rejected, sensors, aside] = await Promise.all([
    get("overview"),
    get("rejected", lossQuery(choices)),
    get("sensors", { turbine: choices.turbine }),
    get("set-aside"),
  ]);
  const ids = new Set([...farm.turbines.map(({ id }) => id), ...farm.unassessed].sort());
  return { ...farm, ids, rejected, sensors, aside };
}

function draw(data, choices) {
  const { farm, as_of, simulated, ids, sensors } = data;
  const { turbine = "" } = choices;
  const options = [["", "All turbines"], ...[...ids].map((id) => [id, id])];
  return [
    heading(
      "Data quality",
      [
        farm,
        turbine ? `Only data that names turbine ${turbine}` : plural(ids.size, "turbine"),
        as_of ? `As of ${dated(as_of, simulated)}` : "No results yet",
      ],
      actions(
        dropdown("Turbine", options, turbine, (id) => choose({ turbine: id }, { fetch: true })),
        turbine !== "" && h("a.button", { href: turbineLink(turbine) }, "Open the turbine"),
      ),
    ),
    setAside(data, choices),
    h("div.tiles", null, lossTiles(data, choices), sensorTile(sensors)),
    lossControls(choices),
    h(
      "div.grid.wide-first.ragged",
      null,
      h("div.stack", { "data-key": "losses" }, lossCards(data, choices)),
      h("div.stack", { "data-key": "health" }, openAlerts(data, turbine), sensorTable(sensors)),
    ),
  ];
}

function openAlerts({ alerts: all }, turbine) {
  const alerts = all.filter((alert) => isOfData(alert) && [alert.turbine, ""].includes(turbine));
  return (
    alerts.length > 0 &&
    card(
      "Open alerts on data",
      { figure: count(alerts.length) },
      alertItems(alerts, { most: MOST_ALERTS, refer: false }),
      alerts.length > MOST_ALERTS && note(h("a", { href: "#/alerts" }, "All alerts")),
    )
  );
}
