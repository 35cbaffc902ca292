// Talks to /v1. The key stays in this tab, and is gone when the tab closes.

const KEY = "fleetbid-key";
const SECONDS_TO_RECONNECT = 3;

export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const hasKey = () => sessionStorage.getItem(KEY) !== null;
export const setKey = (key) => sessionStorage.setItem(KEY, key);
export const forgetKey = () => sessionStorage.removeItem(KEY);

/** A tag that escapes each value in a path: path`pools/${id}`. */
export const path = (parts, ...values) => String.raw({ raw: parts }, ...values.map(encodeURIComponent));

async function request(route, params = {}, options = {}) {
  const query = new URLSearchParams(Object.entries(params).filter(([, value]) => value != null && value !== ""));
  const headers = { Authorization: `Bearer ${sessionStorage.getItem(KEY)}`, ...options.headers };
  const reply = await fetch(`v1/${route}?${query}`, { ...options, headers }).catch(() => {
    throw new Problem(0, "The platform does not answer.");
  });
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({ detail: `The platform answered ${reply.status}.` }));
  throw new Problem(reply.status, problem.detail);
}

export const get = async (route, params) => (await request(route, params)).json();

/** Every page of a list. */
export async function all(route, params) {
  const items = [];
  for (let offset = 0; offset !== null; ) {
    const page = await get(route, { ...params, limit: 1000, offset });
    items.push(...page.items);
    offset = page.next_offset;
  }
  return items;
}

export async function send(method, route, body) {
  const headers = { "Idempotency-Key": crypto.getRandomValues(new Uint32Array(4)).join("-") };
  if (body !== undefined && !(body instanceof FormData)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  return (await request(route, {}, { method, headers, body })).json();
}

export async function download(route, params, name) {
  const href = URL.createObjectURL(await (await request(route, params)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Follows the live stream until `signal` aborts. EventSource cannot send a key, so this reads the lines itself. */
export async function follow(onNews, onConnection, signal) {
  const headers = {};
  const seen = new Set();
  while (!signal.aborted) {
    try {
      const reader = (await request("stream", {}, { headers, signal })).body.pipeThrough(new TextDecoderStream()).getReader();
      onConnection(true);
      for (let rest = "", part; !(part = await reader.read()).done; ) {
        const messages = (rest + part.value).split("\n\n");
        rest = messages.pop();
        for (const message of messages) {
          const field = (name) => message.match(new RegExp(`^${name}: (.*)$`, "m"))?.[1];
          if (field("id")) headers["Last-Event-ID"] = field("id");
          const data = field("data") && JSON.parse(field("data"));
          if (data && !seen.has(data.id)) onNews(field("event"), data);
          if (data) seen.add(data.id);
        }
      }
    } catch (error) {
      if (!signal.aborted) onConnection(false, error);
    }
    await new Promise((resume) => setTimeout(resume, SECONDS_TO_RECONNECT * 1000));
  }
}
