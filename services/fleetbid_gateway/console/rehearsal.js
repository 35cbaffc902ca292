// The strip that says that this is a rehearsal, with the buttons that move its clock.

import { all, get, send } from "./api.js";
import * as f from "./format.js";
import { action, ask, banner, field, h } from "./parts.js";

const DAYS_OF_GATES = 21; // Far enough for a weekly auction.

/** The time to which this tab is moving the clock. It outlasts a drawing of the page. */
let target = null;

async function moveTo(view, moment) {
  const show = (to) => {
    target = to;
    document.querySelector(".banner.rehearsal")?.replaceWith(rehearsalStrip(view));
  };
  show(moment);
  try {
    f.setClock(await send("PUT", "clock", { now: new Date(moment).toISOString() }));
  } finally {
    show(null);
    view.refresh();
  }
}

/** Asked anew, since the clock may have been moved from elsewhere, or lag behind its speed. */
const reached = async () => Date.parse((await get("clock")).now);

async function nextBids(pools) {
  const now = await reached();
  const gates = await all("gates", { first_day: f.dayOf(now), last_day: f.addDays(f.dayOf(now), DAYS_OF_GATES) });
  const isTraded = (gate) => pools.some((pool) => pool.markets.includes(gate.market) && gate.day >= pool.first_day);
  const next = gates.find((gate) => isTraded(gate) && Date.parse(gate.bids_at) > now);
  if (!next) throw new Error(`No pool has an auction to bid in within ${DAYS_OF_GATES} days.`);
  return next.bids_at;
}

function chooseTime(view) {
  const soonest = (Math.floor(f.now() / f.QUARTER_HOUR) + 1) * f.QUARTER_HOUR;
  const day = h("input", { type: "date", required: true, value: f.dayOf(soonest), onchange: listTimes });
  const time = h("select", { name: "time", required: true });
  function listTimes() {
    const kept = time.selectedOptions[0]?.text ?? f.time(soonest);
    const starts = day.value ? f.quarterHours(day.value) : [];
    time.replaceChildren(...starts.map((at) => h("option", { value: at, selected: f.time(at) === kept }, f.time(at))));
  }
  listTimes();
  ask({
    title: "Move the clock",
    content: [
      h("p", "Every pool goes through each gate and quarter hour on the way. The clock cannot go back."),
      h(".fields", field("Day", day), field("Berlin time", time)),
    ],
    verb: "Move",
    busy: "Moving…",
    work: (form) => moveTo(view, Number(form.get("time"))),
  });
}

function moves(view) {
  const trading = view.pools.filter((pool) => !pool.replayed);
  return h("fieldset.moves", { disabled: target !== null, "aria-label": "Move the clock" },
    action("button", "+15 min", async () => moveTo(view, (await reached()) + f.QUARTER_HOUR)),
    trading.length > 0 && action("button", "To the next bids", async () => moveTo(view, await nextBids(trading))),
    action("button", "To a time…", () => chooseTime(view)));
}

export function rehearsalStrip(view) {
  const { rehearsal, speed } = view.clock;
  if (!rehearsal) return null;
  const pace = speed ? `The clock runs at ${speed.toLocaleString("en-GB")} times real speed.` : "The clock stands still.";
  const state = target === null ? pace : `Moving to ${f.dayAndTime(target)}…`;
  return banner("rehearsal",
    h("span", { "aria-busy": target !== null && "true" }, h("strong", "This is a rehearsal."), " No order leaves the platform. ", state),
    view.mayTrade && view.me.organisation === "operator" && moves(view));
}
