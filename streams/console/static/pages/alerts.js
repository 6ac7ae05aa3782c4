import { get } from "../lib/api.js";
import { h, href } from "../lib/dom.js";
import { alertList } from "../lib/lists.js";
import { paged, panel } from "../lib/panel.js";
import { choice, heading, locationLink } from "../lib/ui.js";

/** A round of work for each location, the longest first. */
function byLocation({ items }) {
  if (!items.length) return h("div", { class: "panel" }, alertList(items));
  const groups = [...Map.groupBy(items, (alert) => alert.location)].sort(([, a], [, b]) => b.length - a.length);
  return h("div", { class: "stack" }, groups.map(([name, alerts]) =>
    panel({ title: name ?? "Unknown location", controls: name != null && h("a", { href: href("location", { name }) }, "Open location") },
      alertList(alerts))));
}

export default function alerts({ location }) {
  let open = "true";
  const list = paged((part) => get("alerts", { open, location, ...part }), byLocation, 200);
  const which = choice("Which alerts", [["true", "Open"], ["false", "Open and ended"]], (value) => { open = value; list.reset(); });
  const note = location
    ? ["At ", locationLink(location), " · ", h("a", { href: href("alerts") }, "Show all locations")]
    : "What to look into, by location. An alert ends by itself once the readings show that it is over.";
  return [heading("Alerts", note, which), list];
}
