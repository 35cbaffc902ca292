import { forgetKey, get, setKey } from "./api.js";
import { sentence } from "./format.js";
import { field, h } from "./parts.js";

export const brand = () => h(".brand", h("img", { src: "console/icon.svg", alt: "" }), "fleetbid");

export function signIn(reason, then) {
  const key = h("input", { type: "password", required: true, autofocus: true, autocomplete: "current-password", placeholder: "fb_…" });
  const trouble = h("p.trouble", { role: "alert" }, sentence(reason));

  async function onsubmit(event) {
    event.preventDefault();
    try {
      if (!/^[!-~]+$/.test(key.value.trim())) throw new Error("that is not a key; a key begins with fb_");
      setKey(key.value.trim());
      if ((await get("me")).role === "device") throw new Error("a device's key cannot use the console");
      then();
    } catch (error) {
      forgetKey();
      trouble.textContent = sentence(error.message);
    }
  }

  const help = h("p.muted", "The first start of ", h("code", "fleetbid serve"), " prints a key, and ", h("code", "fleetbid keys create"), " makes another.");
  return h(".door", h("form", { onsubmit }, brand(), h("h1", "Sign in"), field("API key", key), trouble, h("button.primary", "Sign in"), help));
}
