import { all, send } from "../api.js";
import * as f from "../format.js";
import { ask, badge, card, field, h, toast } from "../parts.js";

const command = (...lines) => h("pre", lines.join("\n"));

export async function welcome(view) {
  const series = await all("series");
  const mayImport = view.me.role === "admin" && view.me.organisation === "operator";
  const whose = view.me.organisation === "operator" ? "" : ` --organisation ${view.me.organisation}`;
  return h(".guide",
    h("p.lead", "There is no pool here yet. Two steps start paper trading, in which no order leaves the platform."),
    card("1. Store market prices", series.length > 0 && badge("done", `${series.length} series stored`),
      h("p", "Forecasts need some weeks of past prices. Downloads from SMARD, ENTSO-E and regelleistung.net are read as they come."),
      command("fleetbid import prices.csv"),
      mayImport && h("button.primary", { onclick: () => upload(view) }, "Upload price files…")),
    card("2. Add a pool", null,
      h("p", "Write a fleet file with one battery a row:"),
      command("id,power_mw,energy_mwh", "depot-1,10,20"),
      h("p", "The pool bids from the next gate on, and this page becomes your trading day."),
      command(`fleetbid pools add north --fleet fleet.csv${whose}`)),
    card("Or look around first", null,
      h("p", "The demo trades a made-up fleet for a week on a simulated market. Its last line says how to see that week here."),
      command("fleetbid demo")));
}

function upload(view) {
  ask({
    title: "Upload price files",
    content: field("CSV, XLSX, XML, JSON or ZIP", h("input", { type: "file", name: "file", multiple: true, required: true })),
    verb: "Store",
    async work(form) {
      const stored = await send("POST", "series", form);
      toast(`Stored ${f.count(Object.values(stored.new).reduce((all, one) => all + one, 0), "new value")}.`);
      stored.warnings.forEach((warning) => toast(warning, "bad"));
      view.refresh();
    },
  });
}
