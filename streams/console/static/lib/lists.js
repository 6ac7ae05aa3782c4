// Lists that more than one page shows.
import { h } from "./dom.js";
import { sureness, when } from "./format.js";
import { assetLink, badge, empty, locationLink, table } from "./ui.js";

const KINDS = {
  cloned_tag: ["Copied tag", "bad", "Look at both places and retag one. Do not bill on its stays."],
  weak_tag: ["Weak tag", "warn", "Find the asset and replace its tag."],
  overdue: ["Overdue", "warn", "Ask its last holder. A manual scan ends the alert."],
  gate_down: ["Gate down", "bad", "Check the reader, its power and its network."],
  gate_degraded: ["Gate degraded", "warn", "Check the antennas and their cables."],
  clock_skew: ["Clock skew", "warn", "Check the reader's time zone and its time server."],
};
const OF_A_GATE = new Set(["gate_down", "gate_degraded", "clock_skew"]);

export const isOfAGate = (alert) => OF_A_GATE.has(alert.kind);

export function alertBadge(alert) {
  const [name, tone] = KINDS[alert.kind] ?? [alert.kind];
  return badge(name, alert.ended ? "" : tone);
}

function alertItem(alert, brief) {
  const remedy = KINDS[alert.kind]?.[2];
  return h("li", {},
    h("div", { class: "line" },
      alertBadge(alert),
      (isOfAGate(alert) ? locationLink : assetLink)(alert.subject),
      !brief && h("span", { class: "muted" }, `${sureness(alert.confidence)} sure`),
      alert.ended && badge(`Ended ${when(alert.ended)}`, "good"),
      h("time", { datetime: alert.time }, when(alert.time))),
    h("p", { class: "muted" }, alert.reason),
    !brief && !alert.ended && remedy && !alert.reason.includes(remedy) && h("p", {}, h("strong", {}, "To do: "), remedy));
}

export const alertList = (alerts, { brief } = {}) =>
  alerts.length
    ? h("ul", { class: "items" }, alerts.map((alert) => alertItem(alert, brief)))
    : empty("Nothing to look into", "Copied tags, weak tags, overdue assets and failing gates are listed here when they are found.");

export const stateBadge = (state) => (state === "at" ? badge("At", "good") : badge("Left"));

export const assetTable = (assets) =>
  table("Assets", assets, [
    ["Asset", (a) => assetLink(a.asset)],
    ["Where", (a) => [stateBadge(a.state), " ", locationLink(a.location)]],
    ["Since", (a) => when(a.since)],
    ["Confidence", (a) => sureness(a.confidence), "number"],
  ]);
