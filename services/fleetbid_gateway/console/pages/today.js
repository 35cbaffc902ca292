import { all, get, path } from "../api.js";
import * as f from "../format.js";
import { badge, banner, card, countdown, empty, h, muted, table, tile, tiles } from "../parts.js";
import { dayAheadChart } from "./prices.js";

const FILLS_SHOWN = 9;
const ALERTS_SHOWN = 5;

export async function overview(view) {
  const { pool } = view;
  const day = pool.replayed ? view.day : f.addDays(f.today(), 1);
  const shown = pool.replayed ? day : f.today();
  const days = { first_day: day, last_day: pool.replayed ? day : f.addDays(day, 1) };
  const own = { pool_id: pool.id };
  const [calendar, runs, proposals, statements, alerts, orders, health] = await Promise.all([
    all("gates", days),
    all("runs", { ...own, ...days }),
    all("proposals", { ...own, ...days }),
    all("statements", { ...own, first_day: shown, last_day: day }),
    all("alerts", { active: true }),
    all("orders", { ...own, day }),
    get(path`pools/${pool.id}/health`),
  ]);
  const traded = calendar.filter((gate) => pool.markets.includes(gate.market) && gate.day >= pool.first_day);
  const next = traded.find((gate) => Date.parse(gate.closes_at) > f.now());
  const gates = traded.filter((gate) => gate.day === day || gate.day === next?.day);
  const booked = (on, label) => {
    const statement = statements.find((one) => one.day === on);
    return tile(label, f.number(statement?.profit_eur ?? 0, 0), "EUR", statement?.settled ? "settled" : "so far, before wear");
  };
  const priced = runs.some((run) => run.day === day) || shown < pool.first_day ? day : shown;

  return [
    pool.replayed && banner("info", h("span", `This pool replayed ${f.dayName(pool.first_day)} to ${f.dayName(pool.last_day)} ${pool.last_day.slice(0, 4)}, and trades no more. Here is ${f.dayName(day)}.`),
      h("a", { href: view.link({}, "profit") }, "See what it earned")),
    tiles(
      next ? tile(`${f.MARKETS[next.market]} closes in`, countdown(next.closes_at), "", f.dayAndTime(next.closes_at))
        : tile("Next gate", "none", "", pool.replayed ? "the replay has ended" : "the pool trades in no auction"),
      booked(shown, pool.replayed ? `Profit on ${f.dayName(day)}` : "Profit today"),
      !pool.replayed && booked(day, "Profit tomorrow"),
      tile("Charge", f.percent(pool.stored_mwh / pool.energy_mwh), "", `${f.number(pool.stored_mwh, 1)} of ${f.number(pool.energy_mwh, 1)} MWh at ${f.time(pool.measured_at)}`),
      tile("Power at work", f.number(health.working_power_mw, 1), "MW", `${f.number(health.working, 0)} of ${f.count(health.batteries, "battery", "batteries")}`, health.working < health.batteries ? "warn" : ""),
    ),
    h(".columns",
      h(".stack",
        card("Gates", view.controls.mode === "approval" ? "Bids wait for approval" : "Bids go out automatically", gateTable(view, gates, runs, proposals, orders)),
        card(`Day-ahead price, ${f.dayName(priced)}`, h("a", { href: view.link({ day: priced }, "prices") }, "All prices"), await dayAheadChart(pool, priced))),
      h(".stack",
        card("Needs attention", null, attention(view, alerts)),
        card("Latest fills", h("a", { href: view.link({ day }, "bids") }, "All orders"), fills(view, orders)))),
  ];
}

function gateTable(view, gates, runs, proposals, orders) {
  function status(gate) {
    const [run, proposal] = [runs, proposals].map((list) => list.find((one) => one.gate_id === gate.id));
    const placed = orders.filter((order) => order.gate_id === gate.id);
    const those = (...states) => placed.filter((order) => states.includes(order.state)).length;
    const [open, won] = [those("submitted", "queued", "unknown"), those("filled", "partly-filled")];
    if (proposal?.state === "waiting") return h("a", { href: view.link({}, "bids") }, badge("waiting", `${f.count(proposal.orders.length, "bid")} to review`));
    if (open) return [badge("submitted", `${f.count(open, "order")} in`), muted(` results at ${f.time(gate.results_at)}`)];
    if (won || those("unfilled")) return badge(won ? "filled" : "unfilled", `${won} of ${placed.length} filled`);
    if (placed.length) return badge(placed[0].state, `${f.count(placed.length, "order")} ${f.words(placed[0].state)}`);
    if (proposal) return badge(proposal.state);
    if (run) return [badge(run.state, run.state === "done" ? "no bids" : run.state), muted(` ${f.inBerlin(run.reason ?? "")}`)];
    return muted(Date.parse(gate.closes_at) < f.now() ? "no bids" : `bids at ${f.time(gate.bids_at)}`);
  }
  return table([
    ["Market", (gate) => h("strong", f.MARKETS[gate.market])],
    ["Delivery", (gate) => f.dayName(gate.day)],
    ["Closes", (gate) => (f.dayOf(gate.closes_at) === f.today() ? f.time(gate.closes_at) : f.dayAndTime(gate.closes_at))],
    ["Time left", (gate) => countdown(gate.closes_at)],
    ["Status", (gate) => h(".wrap", status(gate))],
  ], gates, { none: "The pool has no auction to bid in." });
}

function attention(view, raised) {
  // Bids that still wait have a line of their own.
  const alerts = raised.filter((alert) => alert.kind !== "approval-due");
  const item = (tone, title, detail, aside) => h(`li.${tone}`, h("", h("strong", title), h("p", detail)), aside);
  const items = [
    ...view.waiting.map((one) =>
      item("warn", `${f.gateName(one.gate_id)} bids of ${one.pool_id} await approval`,
        [`Unanswered, they ${one.if_unanswered === "send" ? "are sent" : "lapse"} in `, countdown(one.decide_by)],
        h("a.button.primary", { href: view.link({ pool: one.pool_id }, "bids") }, "Review"))),
    ...alerts.slice(0, ALERTS_SHOWN).map((alert) => item(alert.severity === "critical" ? "bad" : "warn", f.sentence(f.words(alert.kind)), f.sentence(alert.message), muted(f.time(alert.raised_at)))),
  ];
  if (!items.length) return empty("Nothing. No bid waits, and no alert is open.");
  return [h("ul.attention", items), alerts.length > ALERTS_SHOWN && empty(`And ${f.count(alerts.length - ALERTS_SHOWN, "earlier alert")}; /v1/alerts has all.`)];
}

function fills({ live, pool }, orders) {
  const known = [...live.fills.filter((fill) => fill.pool_id === pool.id), ...orders.flatMap((order) => order.fills)];
  const newest = [...new Map(known.map((fill) => [fill.id, fill])).values()].sort((a, b) => Date.parse(b.filled_at) - Date.parse(a.filled_at));
  return table([
    ["Product", (fill) => f.productName(fill.product)],
    ["Delivery", (fill) => f.period(fill.product.period)],
    [">MW", (fill) => f.number(fill.mw, 1)],
    [">Price", (fill) => [f.number(fill.price), " ", h("small.unit", f.priceUnit(fill.product))]],
  ], newest.slice(0, FILLS_SHOWN), { none: "No fills yet. They appear here as they come." });
}
