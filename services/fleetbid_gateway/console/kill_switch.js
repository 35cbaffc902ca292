import { send } from "./api.js";
import { count, dayAndTime } from "./format.js";
import { ask, banner, field, h, toast } from "./parts.js";

function stop(view) {
  ask({
    title: "Stop all trading?",
    content: [
      h("p", "None of your organisation's pools will place a new order, and their open orders are cancelled. Reserves that were awarded are still served."),
      field("Reason", h("input", { name: "reason", maxlength: 200, placeholder: "For your colleagues and the audit log" })),
    ],
    verb: "Stop trading",
    tone: "danger",
    async work(form) {
      const reply = await send("PUT", "kill-switch", { on: true, reason: form.get("reason") || "Stopped in the console" });
      toast(`Trading is stopped. ${count(reply.cancelled, "open order")} cancelled.`);
      view.refresh();
    },
  });
}

function resume(view, poolId) {
  ask({
    title: "Resume trading?",
    content: h("p", "Orders go out again from the next gate on. Cancelled orders stay cancelled."),
    verb: "Resume trading",
    async work() {
      await send("PUT", "kill-switch", { on: false, pool_id: poolId });
      view.refresh();
    },
  });
}

export function killSwitchButton(view) {
  return view.mayTrade && !view.killSwitch.on && h("button.danger", { onclick: () => stop(view) }, "Kill switch");
}

export function killSwitchBanners(view) {
  const stops = view.killSwitch.on ? [{ ...view.killSwitch, pool_id: undefined }] : view.killSwitch.pools;
  return stops.map(({ pool_id, since, reason }) =>
    banner(
      "stopped",
      h("span", h("strong", pool_id ? `Pool ${pool_id} is stopped` : "Trading is stopped"), ` since ${dayAndTime(since)}`, reason && `: ${reason}`),
      view.mayTrade && h("button", { onclick: () => resume(view, pool_id) }, "Resume…"),
    ),
  );
}
