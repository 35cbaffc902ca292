// The frame around the pages: who is signed in, which pool and day are shown, and when to draw again.

import { all, follow, forgetKey, get, hasKey, path } from "./api.js";
import { drawCharts, dropCharts } from "./charts.js";
import { QUARTER_HOUR, addDays, clock, dayName, now, sentence, setClock, timeLeft, today } from "./format.js";
import { killSwitchBanners, killSwitchButton } from "./kill_switch.js";
import { backtests } from "./pages/backtests.js";
import { bids } from "./pages/bids.js";
import { fleet } from "./pages/fleet.js";
import { owner } from "./pages/owner.js";
import { prices } from "./pages/prices.js";
import { profit } from "./pages/profit.js";
import { schedule } from "./pages/schedule.js";
import { overview } from "./pages/today.js";
import { welcome } from "./pages/welcome.js";
import { banner, choice, h, toast } from "./parts.js";
import { rehearsalStrip } from "./rehearsal.js";
import { brand, signIn } from "./sign_in.js";

const SECONDS_BETWEEN_REFRESHES = 30;
const SECONDS_BETWEEN_READINGS = 2;
const PAGES = {
  today: { title: "Today", draw: overview },
  bids: { title: "Bids", draw: bids, daysAhead: 1 },
  prices: { title: "Prices", draw: prices, daysAhead: 0 },
  schedule: { title: "Schedule", draw: schedule, daysAhead: 0 },
  fleet: { title: "Fleet", draw: fleet },
  profit: { title: "Profit", draw: profit },
  backtests: { title: "Backtests", draw: backtests },
};

const app = document.getElementById("app");
const live = { fills: [], connected: true, stream: null, rehearsal: false, drawnAt: 0 };
let drawings = 0;
let timer;

function place() {
  const [name, query] = location.hash.slice(1).split("?");
  return { name: Object.hasOwn(PAGES, name) ? name : "today", params: new URLSearchParams(query) };
}

/** Another page keeps the pool and the day, and drops the filters. */
function link(changes, to) {
  const { name, params } = place();
  const kept = [...params].filter(([key]) => (to ? ["pool", "day"].includes(key) : key !== "offset"));
  const entries = Object.entries({ ...Object.fromEntries(kept), ...changes }).filter(([, value]) => value);
  return `#${to ?? name}?${new URLSearchParams(entries)}`;
}

async function look() {
  const { name, params } = place();
  const [me, platformClock] = await Promise.all([get("me"), get("clock")]);
  setClock(platformClock);
  Object.assign(live, { rehearsal: platformClock.rehearsal, drawnAt: Date.parse(platformClock.now) });
  const go = (changes) => (location.hash = link(changes));
  const view = { me, clock: platformClock, name, params, link, go, live, refresh: draw, refreshIn, mayTrade: ["admin", "trader"].includes(me.role) };
  if (me.role === "owner") return { ...view, page: { title: "Your batteries", draw: owner } };
  const [pools, waiting, killSwitch] = await Promise.all([all("pools"), all("proposals", { state: "waiting" }), get("kill-switch")]);
  const pool = pools.find(({ id }) => id === params.get("pool")) ?? pools.find(({ replayed }) => !replayed) ?? pools[0];
  const page = pool ? PAGES[name] : { title: "Welcome", draw: welcome };
  const usual = pool?.replayed ? pool.last_day : addDays(today(), page.daysAhead ?? 1);
  const first = pool && pool.first_day > usual ? pool.first_day : usual;
  const day = /^\d{4}-\d\d-\d\d$/.test(params.get("day")) ? params.get("day") : first;
  const controls = pool && (await get(path`pools/${pool.id}/controls`));
  return { ...view, page, pools, pool, waiting, killSwitch, day, controls };
}

function navigation(view) {
  const entry = ([name, { title }]) =>
    h("a", { href: link({}, name), "aria-current": name === view.name && "page" }, title,
      name === "bids" && view.waiting.length > 0 && h("span.count", view.waiting.length));
  return h("nav", brand(), h(".links", view.pool && Object.entries(PAGES).map(entry)),
    h(".account", h("a", { href: "docs", target: "_blank" }, "API reference"),
      h("strong", view.me.name), h("span", `${view.me.role} · ${view.me.organisation}`),
      h("button", { onclick: () => leave("") }, "Sign out")));
}

function marks({ pool, controls }) {
  const real = Object.entries(controls.venues).filter(([, venue]) => venue !== "paper").map(([market]) => market);
  return [
    real.length
      ? h("span.mark.real", `Real orders: ${real.join(", ")}`)
      : h("span.mark", { title: "No order leaves the platform. All fills are simulated." }, "Paper trading"),
    pool.simulated_prices && h("span.mark", "Simulated prices"),
  ];
}

function dayPicker({ day, go }) {
  const step = (text, label, count) => h("button", { "aria-label": label, onclick: () => go({ day: addDays(day, count) }) }, text);
  const input = h("input", { type: "date", tabindex: -1, value: day, "aria-label": "Delivery day", onchange: () => input.value >= "1990" && go({ day: input.value }) });
  const name = h("button.day", { onclick: () => input.showPicker() }, `${dayName(day)} ${day.slice(0, 4)}`);
  return h(".steps", step("‹", "The day before", -1), input, name, step("›", "The day after", 1));
}

function bar(view) {
  const { pool, pools, page } = view;
  const names = pools?.map(({ id, replayed }) => [id, replayed ? `${id} (replay)` : id]);
  return h("header.bar", h("h1", page.title),
    pool && choice(names, pool.id, { "aria-label": "Pool", onchange: (event) => view.go({ pool: event.target.value, day: null }) }),
    pool && page.daysAhead !== undefined && dayPicker(view), pool && marks(view),
    h(".clock", (pools || live.rehearsal) && h("span.connection"), h("span.date"), h("strong.time"), "Berlin"),
    pool && killSwitchButton(view));
}

async function draw({ unasked } = {}) {
  if (!hasKey()) return leave("");
  const mine = ++drawings;
  refreshIn(SECONDS_BETWEEN_REFRESHES);
  try {
    const view = await look();
    // A page that fails still gets its frame, so that the kill switch stays within reach.
    const content = await view.page.draw(view).catch((error) => banner("bad", sentence(error.message)));
    if (mine !== drawings) return;
    if (unasked && isBusy()) return refreshIn(2);
    const main = h("main", { "data-page": view.name }, rehearsalStrip(view), view.pool && killSwitchBanners(view), content);
    const scrolled = [...app.querySelectorAll(".scroll")].map((one) => one.scrollTop);
    dropCharts(app);
    app.replaceChildren(h(".frame", navigation(view), h(".sheet", bar(view), main)));
    app.querySelectorAll(".scroll").forEach((one, n) => (one.scrollTop = scrolled[n] ?? 0));
    document.title = `${view.waiting?.length ? `(${view.waiting.length}) ` : ""}${view.page.title} · fleetbid`;
    if (view.pools) listen();
    tick();
    await drawCharts(main);
    main.dataset.drawn = "true";
  } catch (error) {
    if (error.status === 401) return leave(error.message);
    const notice = banner("bad.stale", `${sentence(error.message ?? "a chart cannot be loaded.")} What is shown may be out of date.`);
    app.querySelector(".stale")?.remove();
    (app.querySelector("main") ?? app).prepend(notice);
    refreshIn(5);
  }
}

const isBusy = () => document.querySelector("dialog[open], [data-edited], main input:focus, select:focus:hover, button:active");

/** Never while the user is in the middle of something. */
function refreshIn(seconds) {
  clearTimeout(timer);
  timer = setTimeout(() => (isBusy() ? refreshIn(2) : draw({ unasked: true })), seconds * 1000);
}

function listen() {
  if (live.stream) return;
  live.stream = new AbortController();
  const onNews = (kind, data) => {
    if (kind === "fill") live.fills = [data, ...live.fills.slice(0, 199)];
    if (kind === "alert") toast(data.message, data.severity === "critical" ? "bad" : "warn");
    if (kind === "refusal") toast(`An order was refused: ${data.reason}`, "bad");
    live.due ??= setTimeout(() => ((live.due = null), refreshIn(0)), 1500);
  };
  const onConnection = (connected, error) => {
    live.connected = connected;
    if (error?.status === 401) leave(error.message);
  };
  follow(onNews, onConnection, live.stream.signal);
}

function leave(reason) {
  forgetKey();
  drawings++;
  [timer, live.due].forEach(clearTimeout);
  live.stream?.abort();
  Object.assign(live, { fills: [], stream: null, due: null, rehearsal: false });
  document.querySelector("dialog")?.close();
  document.title = "Sign in · fleetbid";
  app.replaceChildren(signIn(reason, draw));
}

function tick() {
  for (const one of app.querySelectorAll("[data-until]")) {
    one.textContent = timeLeft(one.dataset.until);
    one.classList.toggle("soon", /^1?\d min/.test(one.textContent));
  }
  app.querySelector(".date")?.replaceChildren(dayName(today()), live.rehearsal ? ` ${today().slice(0, 4)}` : "");
  app.querySelector(".time")?.replaceChildren(clock());
  const connection = app.querySelector(".connection");
  const [online, offline] = live.rehearsal ? ["Rehearsal", "Rehearsal, offline"] : ["Live", "Offline"];
  connection?.replaceChildren(live.connected ? online : offline);
  connection?.classList.toggle("rehearsal", live.rehearsal);
  connection?.classList.toggle("lost", !live.connected);
}

/** A rehearsal's clock can be moved from elsewhere, or lag behind its speed. Each new quarter hour is drawn. */
async function followRehearsal() {
  const reading = live.rehearsal && (await get("clock").catch(() => null));
  if (reading && live.rehearsal) {
    setClock(reading);
    const isOutdated = Math.floor(now() / QUARTER_HOUR) > Math.floor(live.drawnAt / QUARTER_HOUR);
    if (isOutdated && !isBusy()) await draw({ unasked: true });
  }
  setTimeout(followRehearsal, SECONDS_BETWEEN_READINGS * 1000);
}

addEventListener("hashchange", draw);
setInterval(tick, 1000);
followRehearsal();
draw();
