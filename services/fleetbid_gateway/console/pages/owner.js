import { all, get, path } from "../api.js";
import * as f from "../format.js";
import { chosenMonth, downloads } from "../months.js";
import { card, h, table } from "../parts.js";

export async function owner(view) {
  const month = chosenMonth(view, f.today());
  const route = path`owners/${view.me.owner_id}/statements/${month.name}`;
  const [batteries, statement] = await Promise.all([all("batteries"), get(route)]);
  const eur = (heading, name) => [`>${heading}`, (line) => f.number(line[name])];
  return [
    card(`Payout: ${f.number(statement.payout_eur)} EUR`, [month.picker, statement.lines.length > 0 && downloads(route, `payout_${month.name}`)], table([
      ["Pool", (line) => h("strong", line.pool_id)],
      [">Days", (line) => line.days],
      eur("Energy, EUR", "energy_eur"), eur("Reserve, EUR", "reserve_eur"), eur("Wear, EUR", "wear_eur"),
      eur("Corrections, EUR", "corrections_eur"), eur("Fee, EUR", "fee_eur"), eur("Payout, EUR", "payout_eur"),
      ...(Number(statement.site_eur) ? [eur("Saved at the site, EUR", "site_eur")] : []),
    ], statement.lines, { none: "Nothing is settled for this month." })),
    card("Batteries", f.count(batteries.length, "battery", "batteries"), table([
      ["Battery", ({ battery }) => h("strong", battery.id)],
      ["Pool", ({ pools }) => pools.map((stay) => `${stay.pool_id}, from ${f.dayName(stay.first_day)}`).join("; ") || "none"],
      [">Power, kW", ({ battery }) => f.number(battery.power_mw * 1000, 0)],
      [">Capacity, kWh", ({ battery }) => f.number(battery.energy_mwh * 1000, 0)],
    ], batteries, { none: "No battery is registered in your name." })),
  ];
}
