import { all, download, get, path } from "../api.js";
import * as f from "../format.js";
import { chosenMonth, downloads } from "../months.js";
import { action, badge, banner, card, h, muted, table } from "../parts.js";

const MOST_BATTERIES_SHOWN = 200;
const ITEMS = { ...f.MARKETS, otc: "OTC", imbalance: "Imbalance", fees: "Exchange fees" };
const eur = (heading, name) => [`>${heading}`, (row) => f.number(row[name])];
const percent = (share) => `${+(share * 100).toFixed(7)} %`;
const availability = [">Availability", (row) => (row.availability == null ? "–" : percent(row.availability))];
const TO_PAY = [
  eur("Revenue", "total_revenue_eur"), eur("Less wear", "wear_eur"), eur("Less the fee", "fee_eur"), eur("Payout", "payout_eur"),
  eur("Net, with wear", "net_eur"), eur("VAT", "vat_eur"), eur("Amount due", "amount_due_eur"),
];

function terms({ contract: c, vat_rate }) {
  const [fixed, share] = [`${Number(c.eur_kw_month)} EUR for each kW and month`, percent(c.owner_share)];
  const kinds = {
    share: `${share} of the result`,
    rent: `A rent of ${fixed}`,
    floor: `${share} of the result, and at least ${fixed}`,
    "size-fee": `A fee from ${percent(c.fee_small)} at ${Number(c.small_kw ?? 100)} kW to ${percent(c.fee_large)} at ${Number(c.large_kw ?? 1000)} kW`,
    tolling: `A toll of ${fixed}`,
    "floor-share": `A floor of ${fixed}, and ${share} of the result above it`,
  };
  const guarantee = c.guaranteed_availability ? `, with ${percent(c.guaranteed_availability)} availability guaranteed` : "";
  return `${kinds[c.kind]}${guarantee}. VAT is ${percent(vat_rate)}.`;
}

function details(line) {
  const shown = line.batteries.slice(0, MOST_BATTERIES_SHOWN);
  const byBattery = (...columns) => table([["Battery", (row) => (row === line ? "All" : row.battery ?? "Not recorded")], ...columns], shown, { footer: line.batteries.length > 1 && line });
  const ifAny = (heading, name) => (Number(line[name]) ? [eur(heading, name)] : []);
  return card(`Pool ${line.pool_id}, ${f.dayName(line.first_day)} to ${f.dayName(line.last_day)}, in EUR`, marks(line),
    h("p", terms(line)),
    byBattery(
      [">Days", (row) => row.days], availability, eur("Cycles", "cycles"), eur("Warranty's cycles", "warranty_cycles"), eur("Revenue per MW", "revenue_eur_mw"),
      eur("Corrections, included", "corrections_eur"), ...ifAny("Cut for availability, included", "availability_cut_eur"), ...ifAny("Saved at the site", "site_eur"),
    ),
    byBattery(...Object.keys(line.revenue_eur).map((item) => [`>${ITEMS[item] ?? f.words(item)}`, (row) => f.number(row.revenue_eur[item])]), TO_PAY[0]),
    byBattery(...TO_PAY),
    shown.length < line.batteries.length && h("p", muted(`The first ${shown.length} batteries are shown. The downloads have all.`)));
}

const marks = ({ simulated, provisional }) => [simulated && badge("provisional", "paper money"), provisional && badge("provisional")];

export async function owner(view) {
  const month = chosenMonth(view, f.today());
  const route = path`owners/${view.me.owner_id}/statements/${month.name}`;
  const [batteries, statement] = await Promise.all([all("batteries"), get(route)]);
  const files = statement.lines.length > 0 && [
    downloads(route, `payout_${month.name}`),
    action("button", "CSV by battery", () => download(route, { format: "csv", by_battery: true }, `batteries_${month.name}.csv`)),
    action("button", "Credit note", () => download(route, { format: "html" }, `credit_note_${statement.number}.html`)),
  ];
  return [
    statement.simulated && banner("warn", "Paper money: this includes simulated trades, and is not to be paid."),
    statement.provisional && banner("info", "Provisional: the month is still running, or an imbalance price or a meter value is an estimate."),
    card(`Amount due: ${f.number(statement.amount_due_eur)} EUR`, [month.picker, files], table([
      ["Pool", (line) => h("strong", line.pool_id)], [">Days", (line) => line.days], ...TO_PAY,
    ], statement.lines, { none: "Nothing is settled for this month." })),
    ...statement.lines.map(details),
    card("Batteries", f.count(batteries.length, "battery", "batteries"), table([
      ["Battery", ({ battery }) => h("strong", battery.id)],
      ["Pool", ({ pools }) => pools.map((stay) => `${stay.pool_id}, from ${f.dayName(stay.first_day)}`).join("; ") || "none"],
      [">Power, kW", ({ battery }) => f.number(battery.power_mw * 1000, 0)],
      [">Capacity, kWh", ({ battery }) => f.number(battery.energy_mwh * 1000, 0)],
    ], batteries, { none: "No battery is registered in your name." })),
  ];
}
