// What the pages of statements share: the chosen month, and its downloads.

import { download } from "./api.js";
import { addDays, monthName } from "./format.js";
import { action, h } from "./parts.js";

export function chosenMonth(view, usualDay) {
  const name = /^\d{4}-(0[1-9]|1[0-2])$/.test(view.params.get("month")) ? view.params.get("month") : usualDay.slice(0, 7);
  const first = `${name}-01`;
  const next = addDays(first, 31).slice(0, 7);
  const step = (text, label, month) => h("button", { "aria-label": label, onclick: () => view.go({ month }) }, text);
  const picker = h(".steps", step("‹", "The month before", addDays(first, -1).slice(0, 7)), h("span", monthName(first)), step("›", "The month after", next));
  return { name, first, last: addDays(`${next}-01`, -1), picker };
}

export const downloads = (route, name, params = {}) =>
  ["csv", "xlsx"].map((format) => action("button", format.toUpperCase(), () => download(route, { ...params, format }, `${name}.${format}`)));
