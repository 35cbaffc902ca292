import { get, path } from "../api.js";
import * as f from "../format.js";
import { badge, card, choice, h, meter, pager, table, tile, tiles } from "../parts.js";

const SHOWN = 50;
const STATES = [["", "All states"], ["working", "Working"], ["silent", "Silent"], ["not-following", "Not following"], ["outage", "In an outage"]];

export async function fleet(view) {
  const { pool, params } = view;
  const [health, batteries] = await Promise.all([
    get(path`pools/${pool.id}/health`),
    get(path`pools/${pool.id}/batteries`, { state: params.get("state"), offset: params.get("offset"), limit: SHOWN }),
  ]);
  const out = health.batteries - health.working;
  const { years_left: years, full_cycles: cycles } = pool.health;
  const filter = choice(STATES, params.get("state") ?? "", { "aria-label": "State", onchange: (event) => view.go({ state: event.target.value }) });
  return [
    tiles(
      tile("Working", f.number(health.working, 0), `of ${f.number(health.batteries, 0)}`,
        `${health.silent} silent, ${health.not_following} not following, ${health.in_outage} out`, out ? "warn" : ""),
      tile("Power at work", f.number(health.working_power_mw, 1), "MW", `of ${f.number(health.power_mw, 1)} MW; ${f.percent(health.margin)} held back`),
      tile("Stored", f.number(health.stored_mwh, 1), "MWh", `of ${f.number(pool.energy_mwh, 1)} MWh, ${f.dayAndTime(health.measured_at)}`),
      tile("Capacity left", f.number(pool.health.health * 100, 1), "%", `${f.number(cycles, 1)} full cycles${years == null ? "" : `; ${f.number(years, 0)} years to 80 %`}`),
    ),
    card("Batteries", filter, table([
      ["Battery", (one) => h("strong", one.id)],
      ["Owner", (one) => one.owner ?? "–"],
      ["State", (one) => badge(one.state)],
      [">Power, kW", (one) => f.number(one.power_mw * 1000, 0)],
      [">Capacity, kWh", (one) => f.number(one.energy_mwh * 1000, 0)],
      [">Charge", (one) => [meter(one.soc), h("span.share", f.percent(one.soc))]],
      [">Failure rate", (one) => `${f.number(one.failure_rate * 100, 1)} %`],
    ], batteries.items, { none: "No battery is in this state." }), pager(batteries, SHOWN, view)),
  ];
}
