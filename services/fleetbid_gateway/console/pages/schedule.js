import { all } from "../api.js";
import { COLOURS, bars, byQuarterHour, dayChart, steps, style } from "../charts.js";
import * as f from "../format.js";
import { banner, card, empty, h, tile, tiles } from "../parts.js";

export async function schedule({ pool, day }) {
  const wanted = { pool_id: pool.id, day };
  const [[plan], readings] = await Promise.all([all("schedules", wanted), all("meter-values", wanted)]);
  const [planned, metered] = [plan?.quarter_hours ?? [], readings.map((one) => one.value)];
  if (!planned.length && !metered.length) return card(f.dayName(day), null, empty("This day has no schedule yet. It gets one with its first fills."));

  const ofPlan = (value) => byQuarterHour(day, planned, value);
  const ofMeter = (value) => byQuarterHour(day, metered, value);
  const net = planned.map((row) => (row.power_mw + row.intraday_mw) / 4);
  const sum = (values) => values.reduce((all, one) => all + one, 0);
  const missing = sum(metered.map((one) => one.missing_energy_mwh + (one.missing_fcr_mw + one.missing_up_mw + one.missing_down_mw) / 4));
  const used = (traces) => traces.filter((trace) => trace.y.some(Boolean));
  const plot = (traces, unit, none) => (used(traces).length ? dayChart(day, used(traces), { unit, height: 240, bargap: 0 }) : empty(none));

  return [
    plan?.shortfalls.length > 0 && banner("warn", h("span", h("strong", "The plan falls short: "), f.inBerlin(plan.shortfalls.join("; ")))),
    tiles(
      tile("Sold", f.number(sum(net.filter((mwh) => mwh > 0)), 1), "MWh", "day-ahead and intraday, net"),
      tile("Bought", f.number(-sum(net.filter((mwh) => mwh < 0)), 1), "MWh", "day-ahead and intraday, net"),
      tile("Most reserve", f.number(Math.max(0, ...planned.map((row) => row.fcr_mw + Math.max(row.up_mw, row.down_mw))), 0), "MW", "in one direction at a time"),
      tile("Undelivered", f.number(missing), "MWh", `${metered.length} of ${f.quarterHours(day).length} quarter hours metered`, missing > 0 ? "bad" : ""),
    ),
    card(`Net output, ${f.dayName(day)}`, "Positive is into the grid", plot([
      bars("Day-ahead", ofPlan((row) => row.power_mw), COLOURS["day-ahead"]),
      bars("Intraday", ofPlan((row) => row.intraday_mw), COLOURS.intraday),
      steps("Metered", ofMeter((one) => one.net_mwh * 4), style("--text"), { width: 1.2 }),
    ], "MW", "No energy is traded for this day.")),
    h(".grid",
      card("Reserves held", "Downward reserve is negative", plot([
        bars("FCR", ofPlan((row) => row.fcr_mw), COLOURS.fcr),
        bars("aFRR, mFRR up", ofPlan((row) => row.up_mw), COLOURS.afrr),
        bars("aFRR, mFRR down", ofPlan((row) => -row.down_mw), COLOURS.mfrr),
      ], "MW", "No reserve was awarded for this day.")),
      card("Charge", "At the end of each quarter hour", plot([
        { ...steps("Stored, metered", ofMeter((one) => one.stored_mwh), COLOURS.fcr, { shape: "linear" }), fill: "tozeroy", fillcolor: `${COLOURS.fcr}22` },
        steps("Deliverable, planned", ofPlan((row) => row.deliverable_mwh), style("--muted"), { shape: "linear", dash: "dot" }),
      ], "MWh", "The batteries are empty."))),
  ];
}
