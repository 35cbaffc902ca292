import { all, get, path, send } from "../api.js";
import { COLOURS, bars, daysChart } from "../charts.js";
import * as f from "../format.js";
import { action, ask, badge, card, choice, field, h, meter, muted, pager, table, tile, tiles } from "../parts.js";

const SHOWN = 20;
const FORECASTS = ["ensemble", "linear", "trees", "seasonal", "naive", "own"];
const isUnfinished = (job) => ["queued", "running"].includes(job.state);
const title = ({ choices }) => choices.name || `${choices.pool_id || "A fleet"}, ${choices.strategy}`;

export async function backtests(view) {
  const jobs = await get("backtests", { offset: view.params.get("offset"), limit: SHOWN });
  if (jobs.items.some(isUnfinished)) view.refreshIn(2);
  const done = jobs.items.filter((job) => job.result);
  const shown = done.find((job) => job.id === view.params.get("job")) ?? done[0];
  const cancel = (job) => action("button.small", "Cancel", async () => {
    await send("DELETE", path`backtests/${job.id}`);
    await view.refresh();
  });
  return [
    card("Backtests", view.mayTrade && action("button.primary", "New backtest…", () => start(view)), table([
      ["Name", (job) => (job.result ? h("a", { href: view.link({ job: job.id, offset: view.params.get("offset") }) }, title(job)) : title(job))],
      ["Days", ({ choices }) => `${choices.first_day} to ${choices.last_day}`],
      ["Markets", ({ choices }) => choices.markets?.map((market) => f.MARKETS[market]).join(", ") ?? "Those with prices"],
      ["Strategy", ({ choices }) => choices.strategy],
      ["State", (job) => h(".wrap", badge(job.state), " ", job.state === "running" ? [meter(job.progress), ` ${f.percent(job.progress)}`] : muted(job.error))],
      [">Profit, EUR", (job) => f.number(job.result?.profit_eur)],
      ["", (job) => view.mayTrade && isUnfinished(job) && cancel(job)],
    ], jobs.items, { none: "None yet. A backtest trades this pool's batteries on stored prices, knowing at each gate only what was known then." }),
    pager(jobs, SHOWN, view)),
    shown && result(shown),
  ];
}

function result(job) {
  const { daily_profit_eur: daily, revenue_eur: revenue, warnings, ...sums } = job.result;
  return [
    tiles(
      tile("Profit", f.number(sums.profit_eur, 0), "EUR", `after ${f.number(f.total([sums.wear_eur, sums.fees_eur, sums.imbalance_eur]), 0)} EUR of costs`),
      Object.entries(revenue).map(([market, eur]) => tile(f.MARKETS[market], f.number(eur, 0), "EUR", "revenue")),
      tile("Undelivered", f.number(sums.undelivered_mwh), "MWh", f.count(sums.orders, "order"), sums.undelivered_mwh ? "bad" : ""),
    ),
    card(title(job), "All fills are simulated",
      daysChart(Object.keys(daily), [bars("Profit by day", Object.values(daily).map(Number), COLOURS.fcr)], { unit: "EUR" }),
      warnings.length > 0 && h("ul.notes", warnings.map((warning) => h("li", warning)))),
  ];
}

async function start({ pool, refresh }) {
  const strategies = await all("strategies");
  const last = pool.replayed ? pool.last_day : f.addDays(f.today(), -1);
  const tick = (name, value, text, checked) => h("label.tick", h("input", { type: "checkbox", name, value, checked }), text);
  const day = (name, value) => h("input", { type: "date", name, value, required: true });
  ask({
    title: `A backtest of ${pool.id}`,
    content: [
      field("Name", h("input", { name: "name", maxlength: 100 })),
      h(".fields",
        field("First day", day("first_day", pool.replayed ? pool.first_day : f.addDays(last, -6))), field("Last day", day("last_day", last)),
        field("Strategy", choice(strategies.map(({ name }) => [name, name]), null, { name: "strategy" })),
        field("Forecast", choice(FORECASTS.map((name) => [name, name]), null, { name: "forecast" }))),
      h(".ticks", Object.entries(f.MARKETS).map(([market, text]) => tick("markets", market, text, pool.markets.includes(market)))),
      tick("capacity_only", "yes", "Reserves only stand by, and are never activated", pool.capacity_only),
    ],
    verb: "Start",
    async work(form) {
      const choices = { ...Object.fromEntries(form), markets: form.getAll("markets"), capacity_only: form.has("capacity_only") };
      await send("POST", "backtests", { ...choices, pool_id: pool.id });
      refresh();
    },
  });
}
