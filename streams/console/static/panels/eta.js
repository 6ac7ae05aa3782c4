import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, counted, sureness, when } from "../lib/format.js";
import { live, paged, panel } from "../lib/panel.js";
import { assetLink, empty, locationLink, summary, table } from "../lib/ui.js";

const SHOWN = 6;
const brief = (time) => when(time).replace(/ \d{4},/, "");
const timing = (arrival) => [
  ["Chance", (row) => sureness(arrival(row).chance), "number"],
  ["Arrives about", (row) => brief(arrival(row).median)],
  ["Four times in five, between", (row) => `${brief(arrival(row).low)} and ${brief(arrival(row).high)}`],
];

const prospect = ({ next, overdue, reaching }) => [
  overdue && h("p", { class: "stale" }, "Hardly any asset has taken so long there, so these times are a guess."),
  reaching && summary(
    [`Reaches ${reaching.location} by ${brief(reaching.by)}`, reaching.already ? "It is there now" : sureness(reaching.chance)],
    ["If it does, at about", brief(reaching.arrival.median)]),
  next.length
    ? table("Next arrival", next.slice(0, SHOWN), [["Location", (row) => locationLink(row.location)], ...timing((row) => row)])
    : empty("Nowhere yet", "No asset has been seen to go on from there."),
];

export function whereNext(tag) {
  const to = h("input", { type: "search", "aria-label": "A location to reach", placeholder: "A location to reach", onchange: () => body.reload() });
  const ask = () => get("asset/eta", { tag, to: to.value.trim() || null, or_null: true });
  const body = live(ask, (found) => (found ? prospect(found) : empty("Nowhere", "It is out of the pool, or it is not known where it is.")));
  return panel({ title: "Where next", note: "From the lanes in use, and the time that it has waited.", controls: to }, body);
}

const arrivals = (page) => [
  summary([`Expected by ${brief(page.by)}`, counted(Math.round(page.expected), "asset")]),
  page.items.length
    ? table("Expected assets", page.items, [
      ["Assets", (row) => [assetLink(row.assets[0]), row.assets.length > 1 && ` and ${count(row.assets.length - 1)} more`]],
      ["Now", (row) => [row.state === "transit" ? "Left " : "At ", locationLink(row.location)]],
      ...timing((row) => row.arrival),
    ])
    : empty("None likely", "No asset has much chance of arriving within a day."),
];

export const expected = (name) =>
  panel({ title: "Expected arrivals", note: "Within a day, the likeliest first." },
    paged((window) => get("location/expected", { name, ...window }), arrivals, SHOWN));
