import { all, path } from "../api.js";
import { COLOURS, band, byQuarterHour, dayChart, steps, style } from "../charts.js";
import * as f from "../format.js";
import { card, empty, h } from "../parts.js";

const reserve = (market, direction) => ({ market, direction, name: `${market}_${direction}_marginal_eur_mw_h`, note: ", marginal" });
const SERIES = [
  { market: "day-ahead", direction: "both", name: "day_ahead_eur_mwh" },
  { market: "fcr", direction: "both", name: "fcr_eur_mw" },
  ...["afrr", "mfrr"].flatMap((market) => [reserve(market, "up"), reserve(market, "down")]),
  { market: "intraday", direction: "both", name: "intraday_eur_mwh" },
];

export async function prices({ pool, day }) {
  const forecasts = await all("forecasts", { pool_id: pool.id, day });
  const wanted = SERIES.filter(({ market }) => market === "day-ahead" || pool.markets.includes(market));
  const [first, ...others] = await Promise.all(wanted.map(async (series, n) => {
    const forecast = forecastOf(series, forecasts);
    const score = forecasts.flatMap((one) => one.scores).find((one) => one.series === series.name);
    const about = forecast && `${forecast.model}, ${f.dayAndTime(forecast.issued_at)}${score ? `, mean error ${f.number(score.mae)}` : ""}`;
    return card(f.productName(series) + (series.note ?? ""), about, await priceChart(series, forecast, day, n ? 220 : 300));
  }));
  const notes = [...new Set(forecasts.flatMap((one) => one.notes))];
  return [first, h(".grid", others), notes.length > 0 && card("Notes on the forecasts", null, h("ul.notes", notes.map((note) => h("li", f.sentence(note)))))];
}

export async function dayAheadChart(pool, day) {
  return priceChart(SERIES[0], forecastOf(SERIES[0], await all("forecasts", { pool_id: pool.id, day })), day, 290);
}

/** That of the series' own gate, or the newest before it. A later gate's has the published result in its place. */
function forecastOf({ name, market }, forecasts) {
  const own = forecasts.find((one) => one.gate_id.startsWith(market));
  const made = (own ? [own] : forecasts).flatMap(({ prices, issued_at }) =>
    prices.filter((one) => one.series === name).map((one) => ({ ...one, issued_at })));
  return made.sort((a, b) => Date.parse(a.issued_at) - Date.parse(b.issued_at)).at(-1);
}

async function published(name, day) {
  try {
    return (await all(path`series/${name}`, { day })).filter((row) => Date.parse(row.known_at) <= f.now());
  } catch (error) {
    if (error.status === 404) return [];
    throw error;
  }
}

async function priceChart(series, forecast, day, height) {
  const actual = await published(series.name, day);
  if (!actual.length && !forecast) return empty("No price is stored for this day, and no forecast has been made. Forecasts are made with the bids.");
  const colour = COLOURS[series.market];
  const traces = [];
  if (forecast) {
    const rows = forecast.periods.map((period, n) => ({ period, n }));
    const at = (column) => byQuarterHour(day, rows, ({ n }) => forecast.quantiles[n][column]);
    for (const [low, high, opacity] of [[0.1, 0.9, "26"], [0.25, 0.75, "38"]]) {
      const columns = [low, high].map((level) => forecast.levels.findIndex((one) => Math.abs(one - level) < 1e-6));
      if (!columns.includes(-1)) traces.push(...band(`${low * 100}–${high * 100} %`, ...columns.map(at), colour + opacity));
    }
    traces.push(steps("Forecast", byQuarterHour(day, rows, ({ n }) => forecast.mean[n]), colour));
  }
  if (actual.length) traces.push(steps("Result", byQuarterHour(day, actual, (row) => row.value), style("--text"), { width: 1.4 }));
  return dayChart(day, traces, { unit: f.priceUnit(series), height });
}
