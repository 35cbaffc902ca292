import { get, path, send } from "../api.js";
import * as f from "../format.js";
import { action, ask, badge, card, choice, countdown, empty, field, h, muted, pager, table, toast } from "../parts.js";

const ORDERS_SHOWN = 50;
const LIMITS = { power: "power", energy: "charge", price: "price", "other-direction": "other direction" };

export async function bids(view) {
  const { pool, params, day } = view;
  const wanted = { pool_id: pool.id, day, market: params.get("market"), offset: params.get("offset"), limit: ORDERS_SHOWN };
  const orders = await get("orders", wanted);
  const mayTrade = view.mayTrade && !pool.replayed;
  const waiting = view.waiting.filter((one) => one.pool_id === pool.id);
  const elsewhere = [...new Set(view.waiting.map((one) => one.pool_id))].filter((id) => id !== pool.id);
  const markets = [["", "All markets"], ...Object.entries(f.MARKETS)];
  return [
    waiting.map((proposal) => review(view, proposal)),
    !pool.replayed && (!waiting.length || elsewhere.length > 0) && card("Bids to review", mayTrade && modeSwitch(view), empty(
      view.controls.mode === "approval" ? "Bids appear here 15 minutes before their gate closes. " : "This pool's bids go out automatically. ",
      elsewhere.map((id) => [h("a", { href: view.link({ pool: id }) }, `Bids of ${id} are waiting.`), " "]))),
    card(`Orders for ${f.dayName(day)}`, [
      choice(markets, params.get("market") ?? "", { "aria-label": "Market", onchange: (event) => view.go({ market: event.target.value }) }),
      mayTrade && h("button", { onclick: () => enterOrder(view) }, "Enter an order…"),
    ], orderTable(view, orders.items, mayTrade), pager(orders, ORDERS_SHOWN, view)),
  ];
}

function modeSwitch({ pool, controls, refresh }) {
  const waits = controls.mode === "approval";
  return action("button", waits ? "Send bids automatically" : "Hold bids for approval", async () => {
    await send("PUT", path`pools/${pool.id}/controls`, { mode: waits ? "automatic" : "approval" });
    await refresh();
  });
}

const productColumns = [
  ["Product", (order) => [h("strong", f.productName(order.product)), order.kind !== "limit" && muted(` ${f.words(order.kind)}`)]],
  ["Delivery", (order) => f.period(order.product.period)],
  ["Side", f.side],
];
const unit = (order) => h("small.unit", f.priceUnit(order.product));

function review(view, proposal) {
  const route = path`pools/${proposal.pool_id}/proposals/${proposal.gate_id}`;
  const { revision, orders } = proposal;
  const changes = new Map();

  function amount(order, name) {
    if (!view.mayTrade) return f.number(order[name]);
    const label = `${name === "mw" ? "MW" : "Price"} of ${f.productName(order.product)} ${f.period(order.product.period)}`;
    return h("input.amount", { type: "number", step: "any", value: order[name], "aria-label": label, oninput: ({ target }) => {
      changes.set(order.id, { ...changes.get(order.id), order_id: order.id, [name]: target.value });
      target.dataset.edited = "true";
      [approve.hidden, reject.hidden, save.hidden, undo.hidden] = [true, true, false, false];
    } });
  }

  const step = (selector, text, method, suffix, body, done) => action(selector, text, async () => {
    await send(method, route + suffix, { revision, ...body() });
    toast(done);
    await view.refresh();
  });
  const all = f.count(orders.length, "bid");
  const approve = step("button.primary", `Approve ${all}`, "POST", "/approval", () => ({}), `${all} approved.`);
  const reject = step("button", "Reject", "POST", "/rejection", () => ({}), `${all} rejected.`);
  const save = step("button.primary", "Save and check", "PATCH", "", () => ({ changes: [...changes.values()] }), "Saved. The bids still need approval.");
  const undo = action("button", "Undo", view.refresh);
  save.hidden = undo.hidden = true;
  const refused = orders.filter((order) => order.refusal).length;
  approve.disabled = refused > 0;
  const hint = `${refused ? `The check refuses ${f.count(refused, "bid")}. ` : ""}Type over an amount to change it; 0 MW drops the bid.`;

  const columns = [
    ...productColumns,
    [">MW", (order) => amount(order, "mw")],
    [">Limit", (order) => [amount(order, "price"), " ", unit(order)]],
    [">Forecast", (order) => f.number(order.why?.forecast)],
    [">Chance", (order) => f.percent(order.why?.chance)],
    [">Opportunity cost", (order) => f.number(order.why?.opportunity_cost)],
    ["Limited by", (order) => LIMITS[order.why?.binding] ?? h(".wrap", order.reason)],
    ["Check", ({ refusal, origin }) => refusal
      ? h(".wrap", badge("refused", f.words(refusal.code)), ` ${f.inBerlin(refusal.reason)}`)
      : badge("done", origin === "changed" ? "changed, passes" : "passes")],
  ];
  const outcome = proposal.if_unanswered === "send" ? "are sent as they are" : "lapse";
  return card(`${f.gateName(proposal.gate_id)} bids for ${f.dayName(proposal.day)}`,
    h("span", `Unanswered, they ${outcome} at ${f.time(proposal.decide_by)}, in `, countdown(proposal.decide_by)),
    proposal.gate_id.startsWith("day-ahead") && empty("Each fill is at the clearing price. A limit at the exchange's bound means: at any price."),
    h(".short", table(columns, orders)),
    view.mayTrade && h(".buttons", muted(hint), reject, undo, approve, save));
}

function orderTable(view, orders, mayTrade) {
  const cancel = (order) => action("button.small", "Cancel", async () => {
    toast(`The order is ${(await send("DELETE", path`orders/${order.id}`)).state}.`);
    await view.refresh();
  });
  const filled = (order) => order.fills.reduce((mw, fill) => mw + Number(fill.mw), 0);
  const paid = (order) => order.fills.reduce((sum, fill) => sum + fill.mw * fill.price, 0) / filled(order);
  const isSimple = (order) => order.fills.length > 0 && !order.profile.length;
  return table([
    ["Placed", (order) => f.time(order.placed_at)],
    ...productColumns,
    [">MW", (order) => f.number(order.mw, 1)],
    [">Limit", (order) => [f.number(order.price), " ", unit(order)]],
    [">Filled MW", (order) => (isSimple(order) ? f.number(filled(order), 1) : "–")],
    [">Paid", (order) => (isSimple(order) ? f.number(paid(order)) : "–")],
    [">Forecast", (order) => f.number(order.why?.forecast)],
    [">Chance", (order) => f.percent(order.why?.chance)],
    ["State", (order) => badge(order.state)],
    ["Note", (order) => {
      const own = order.why ? `limited by ${LIMITS[order.why.binding]}` : order.reason;
      const why = [order.origin === "hand" && "by hand", order.life.at(-1).reason, own].filter(Boolean).join("; ");
      return h(".clipped.muted", { title: f.inBerlin(why) }, f.inBerlin(why));
    }],
    ["", (order) => mayTrade && ["submitted", "queued"].includes(order.state) && cancel(order)],
  ], orders, { none: "No orders for this day." });
}

function enterOrder(view) {
  const products = view.pool.markets.flatMap((market) =>
    (["afrr", "mfrr"].includes(market) ? ["up", "down"] : ["both"]).map((direction) => ({ market, direction })));
  const product = choice(products.map((one, n) => [n, f.productName(one)]), 0, { name: "product", onchange: offerChoices });
  const [start, side, priceUnit] = [h("select", { name: "start" }), h("select", { name: "side" }), h("span")];

  function offerChoices() {
    const chosen = products[product.value];
    const reserve = f.isReserve(chosen.market);
    const starts = f.quarterHours(view.day).filter((at) => !reserve || /^(00|04|08|12|16|20):00$/.test(f.time(at)));
    start.replaceChildren(...starts.map((at) => h("option", { value: new Date(at).toISOString() }, f.time(at))));
    side.replaceChildren(...(reserve ? ["Offer"] : ["Sell", "Buy"]).map((text) => h("option", text)));
    priceUnit.textContent = `Limit, ${f.priceUnit(chosen)}`;
  }

  offerChoices();
  ask({
    title: `An order for ${f.dayName(view.day)}`,
    content: h(".fields", field("Product", product), field("From, Berlin time", start), field("Side", side),
      field("MW", h("input", { name: "mw", type: "number", step: "any", min: 0, required: true })),
      field(priceUnit, h("input", { name: "price", type: "number", step: "any", required: true })),
      field("Note", h("input", { name: "note", maxlength: 200 }))),
    verb: "Place the order",
    async work(form) {
      const { market, direction } = products[form.get("product")];
      await send("POST", "orders", {
        pool_id: view.pool.id, market, direction: direction === "both" ? undefined : direction, start: form.get("start"),
        mw: (form.get("side") === "Buy" ? "-" : "") + form.get("mw"), price: form.get("price"), note: form.get("note") || undefined,
      });
      toast("The order is placed.");
      view.refresh();
    },
  });
}
