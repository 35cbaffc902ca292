import { all, path } from "../api.js";
import { COLOURS, bars, daysChart, style } from "../charts.js";
import * as f from "../format.js";
import { chosenMonth, downloads } from "../months.js";
import { badge, card, empty, h, table, tile, tiles } from "../parts.js";

const COSTS = { wear_eur: "Wear", fees_eur: "Fees", imbalance_eur: "Imbalance" };

export async function profit(view) {
  const { pool } = view;
  const month = chosenMonth(view, pool.replayed ? pool.last_day : f.today());
  const days = await all("statements", { pool_id: pool.id, first_day: month.first, last_day: month.last });
  if (!days.length) return card("Profit by day", month.picker, empty("Nothing is booked for this month."));

  const markets = Object.keys(f.SOURCES).filter((market) => days.some((day) => market in day.revenue_eur));
  const sum = (amount, those = days) => f.total(those.map(amount));
  const cost = (day) => f.total(Object.keys(COSTS).map((name) => day[name]));
  const settled = days.filter((day) => day.settled);
  const whole = {
    revenue_eur: Object.fromEntries(markets.map((market) => [market, sum((day) => day.revenue_eur[market])])),
    ...Object.fromEntries([...Object.keys(COSTS), "profit_eur"].map((name) => [name, sum((day) => day[name])])),
    undelivered_mwh: days.reduce((mwh, day) => mwh + day.undelivered_mwh, 0),
  };
  const perDay = settled.length ? sum((day) => day.profit_eur, settled) / settled.length / pool.power_mw : null;
  const state = (day) => (day.provisional.length ? "provisional" : day.settled ? "settled" : "open");

  return [
    tiles(
      tile("Profit", f.number(whole.profit_eur, 0), "EUR", `${settled.length} of ${f.count(days.length, "day")} settled`),
      tile("Revenue", f.number(f.total(Object.values(whole.revenue_eur)), 0), "EUR", markets.map((market) => f.SOURCES[market]).join(", ")),
      tile("Costs", f.number(cost(whole), 0), "EUR", "wear, fees and imbalance"),
      tile("A settled day earns", f.number(perDay, 0), "EUR/MW", `on ${f.number(pool.power_mw, 1)} MW`),
    ),
    card("Profit by day", month.picker, daysChart(days.map((day) => day.day), [
      ...markets.map((market) => bars(f.SOURCES[market], days.map((day) => Number(day.revenue_eur[market] ?? 0)), COLOURS[market])),
      bars("Costs", days.map((day) => -cost(day)), COLOURS.cost),
      { mode: "markers", name: "Profit", y: days.map((day) => Number(day.profit_eur)), marker: { color: style("--text"), symbol: "diamond", size: 9 } },
    ], { unit: "EUR", height: 270 })),
    card("Statements, in EUR", downloads(path`pools/${pool.id}/statements/${month.name}`, `${pool.id}_${month.name}`), table([
      ["Day", (day) => (day.day ? h("a", { href: view.link({ day: day.day }, "schedule") }, f.dayName(day.day)) : "Total")],
      ...markets.map((market) => [`>${f.SOURCES[market]}`, (day) => f.number(day.revenue_eur[market])]),
      ...Object.entries(COSTS).map(([name, heading]) => [`>${heading}`, (day) => f.number(-day[name])]),
      [">Profit", (day) => h("strong", f.number(day.profit_eur))],
      [">Undelivered, MWh", (day) => f.number(day.undelivered_mwh)],
      ["State", (day) => day.day && badge(state(day))],
    ], days, { footer: whole })),
  ];
}
