// Berlin's time, whatever the browser's zone, and numbers with their units.

export const QUARTER_HOUR = 900_000;
const berlin = (options, locale = "en-GB") => new Intl.DateTimeFormat(locale, { timeZone: "Europe/Berlin", ...options });
const TIME = berlin({ hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const CLOCK = berlin({ hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" });
const ISO_DAY = berlin({}, "sv-SE");
const DATE = berlin({ weekday: "short", day: "numeric", month: "short" });
const MONTH = berlin({ month: "long", year: "numeric" });

let reading = { at: Date.now(), takenAt: Date.now(), speed: 1 };
/** Gates close by the platform's clock, not the browser's. A rehearsal's runs at its own speed, or stands still. */
export const setClock = ({ now, speed }) => (reading = { at: Date.parse(now), takenAt: Date.now(), speed });
export const now = () => reading.at + (Date.now() - reading.takenAt) * reading.speed;

export const dayOf = (moment) => ISO_DAY.format(new Date(moment));
export const today = () => dayOf(now());
export const addDays = (day, count) => new Date(Date.parse(day) + count * 86_400_000).toISOString().slice(0, 10);
export const dayName = (day) => DATE.format(new Date(`${day}T12:00Z`)).replace(",", "");
export const monthName = (day) => MONTH.format(new Date(`${day}T12:00Z`));
export const clock = () => CLOCK.format(now());

/** The hour that clocks show twice in autumn is 02:00A, then 02:00B, as the German TSOs write it. */
export function time(moment) {
  const at = new Date(moment).getTime();
  const text = TIME.format(at);
  if (!text.startsWith("02")) return text;
  return text + (TIME.format(at + 3_600_000) === text ? "A" : TIME.format(at - 3_600_000) === text ? "B" : "");
}

export const dayAndTime = (moment) => `${dayName(dayOf(moment))} ${time(moment)}`;

export function period({ start, end }) {
  if (Date.parse(end) - Date.parse(start) > 25 * 3_600_000) return `${dayAndTime(start)} – ${dayAndTime(end)}`;
  return `${time(start)}–${time(end).replace("00:00", "24:00")}`;
}

/** The starts of a delivery day's 92, 96 or 100 quarter hours. */
export const quarterHours = (day) =>
  Array.from({ length: 104 }, (_, n) => Date.parse(day) + (n - 8) * QUARTER_HOUR).filter((at) => dayOf(at) === day);

export function timeLeft(moment) {
  const seconds = Math.floor((Date.parse(moment) - now()) / 1000);
  if (seconds < 0) return "closed";
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  const two = (count) => String(count).padStart(2, "0");
  return hours ? `${hours} h ${two(minutes)} min` : `${minutes} min ${two(seconds % 60)} s`;
}

export function number(value, digits = 2) {
  if (value == null) return "–";
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  return Number(value).toLocaleString("en-GB", options).replace("-", "−");
}

export const percent = (share) => (share == null ? "–" : `${number(share * 100, 0)} %`);
export const count = (many, noun, plural = `${noun}s`) => `${number(many, 0)} ${many === 1 ? noun : plural}`;
export const words = (name) => name.replaceAll("-", " ");
/** The platform's messages give times in UTC. */
export const inBerlin = (text) => text.replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ/g, (at) => (Date.parse(at) ? dayAndTime(at) : at));
export const sentence = (text) => inBerlin(text).replace(/^[a-z](?![A-Z])/, (first) => first.toUpperCase());

/** Adds exact amounts as whole cents. */
export const total = (amounts) => amounts.reduce((cents, amount) => cents + Math.round(Number(amount ?? 0) * 100), 0) / 100;

export const MARKETS = { fcr: "FCR", afrr: "aFRR", mfrr: "mFRR", "day-ahead": "Day-ahead", intraday: "Intraday" };
/** What a statement's revenue comes from. No pool trades OTC itself. */
export const SOURCES = { ...MARKETS, otc: "OTC" };
export const isReserve = (market) => ["fcr", "afrr", "mfrr"].includes(market);

export function productName({ market, direction, segment = "main" }) {
  if (segment.startsWith("ida") || segment === "otc") return segment.toUpperCase();
  return [MARKETS[market], segment === "energy" && "energy", direction !== "both" && direction].filter(Boolean).join(" ");
}

export function priceUnit({ market, segment }) {
  if (!isReserve(market) || segment === "energy") return "EUR/MWh";
  return market === "fcr" ? "EUR/MW" : "EUR/MW/h";
}

export const gateName = (id) => MARKETS[id.replace(/-\d{4}-\d\d-\d\d$/, "")] ?? id;
export const side = ({ product, mw }) => (isReserve(product.market) ? "offer" : Number(mw) < 0 ? "buy" : "sell");
