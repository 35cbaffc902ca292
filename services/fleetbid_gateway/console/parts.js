// The pieces that pages are built from. Text only ever becomes a text node, so no name can become markup.

import { sentence, timeLeft, words } from "./format.js";

/** h("td.number", {title: "..."}, ...children). An attribute that is a function is a listener. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes.filter(Boolean));
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (typeof value === "function") element.addEventListener(name.slice(2), value);
      else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
    }
  }
  element.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

export const card = (title, aside, ...content) => h("section.card", h("header", h("h2", title), h(".aside", aside)), content);
export const empty = (...content) => h("p.empty", content);
export const banner = (tone, ...content) => h(`.banner.${tone}`, content);
export const muted = (...content) => h("span.muted", content);
export const tiles = (...each) => h(".tiles", each);
export const tile = (label, value, unit, note, tone = "") =>
  h(`.tile.${tone}`, h(".label", label), h(".value", value, unit && h("small", ` ${unit}`)), h(".note", note));

const TONES = {
  good: ["filled", "done", "approved", "working", "settled", "sent"],
  busy: ["submitted", "queued", "running", "partly-filled"],
  warn: ["waiting", "unknown", "cancelling", "silent", "outage", "provisional", "skipped"],
  bad: ["refused", "rejected", "missed", "failed", "lapsed", "not-following"],
};

export function badge(state, text = words(state)) {
  return h(`span.badge.${Object.keys(TONES).find((tone) => TONES[tone].includes(state)) ?? ""}`, text);
}

/** A column is [heading, cell of a row]. A heading that begins with ">" makes it one of numbers. */
export function table(columns, rows, { none = "Nothing yet.", footer } = {}) {
  if (!rows.length) return empty(none);
  const kind = (heading) => (heading.startsWith(">") ? ".number" : "");
  const line = (row) => h("tr", columns.map(([heading, cell]) => h(`td${kind(heading)}`, cell(row))));
  const head = h("tr", columns.map(([heading]) => h(`th${kind(heading)}`, heading.replace(/^>/, ""))));
  return h(".scroll", h("table", h("thead", head), h("tbody", rows.map(line)), footer && h("tfoot", line(footer))));
}

export function pager(page, size, view) {
  const offset = Number(view.params.get("offset"));
  if (!offset && page.next_offset === null) return null;
  const step = (text, to, possible) => h("button", { disabled: !possible, onclick: () => view.go({ offset: to }) }, text);
  const shown = muted(`${offset + 1} to ${offset + page.items.length}`);
  return h(".pager", shown, step("Previous", Math.max(offset - size, 0), offset), step("Next", page.next_offset, page.next_offset));
}

export const meter = (share) => h("span.meter", h("i", { style: `width: ${Math.min(Math.max(share, 0), 1) * 100}%` }));

export const countdown = (moment) => h("span.countdown", { "data-until": moment }, timeLeft(moment));

export function choice(options, chosen, attributes) {
  return h("select", attributes, options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
}

export const field = (label, input) => h("label.field", h("span", label), input);

export function toast(message, tone = "good") {
  const note = h(`.toast.${tone}`, { onclick: () => note.remove() }, sentence(message));
  const shelf = document.getElementById("toasts");
  shelf.append(note);
  if (shelf.childElementCount > 4) shelf.firstChild.remove();
  setTimeout(() => note.remove(), tone === "bad" ? 15_000 : 5_000);
}

/** A button that cannot be pressed again while `work` runs, and says why if that fails. */
export function action(selector, text, work) {
  const button = h(selector, { type: "button", onclick: run }, text);
  async function run() {
    button.disabled = true;
    try {
      await work();
    } catch (error) {
      toast(error.message, "bad");
    } finally {
      button.disabled = false;
    }
  }
  return button;
}

/** A dialog that stays open, with the reason, until `work` succeeds on its fields. */
export function ask({ title, content, verb, busy = verb, tone = "primary", work }) {
  const trouble = h("p.trouble", { role: "alert" });
  const submit = h(`button.${tone}`, verb);
  const back = h("button", { type: "button", onclick: () => dialog.close() }, "Back");
  const form = h("form", { onsubmit: run }, h("h2", title), content, trouble, h(".buttons", back, submit));
  const dialog = h("dialog", { onclose: () => dialog.remove() }, form);
  async function run(event) {
    event.preventDefault();
    Object.assign(submit, { disabled: true, textContent: busy });
    trouble.textContent = "";
    try {
      await work(new FormData(form));
      dialog.close();
    } catch (error) {
      trouble.textContent = sentence(error.message);
      Object.assign(submit, { disabled: false, textContent: verb });
    }
  }
  document.body.append(dialog);
  dialog.showModal();
}
