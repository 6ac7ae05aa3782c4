// The shell: which page the address names, the search box, and following the ledger.
import { get } from "./lib/api.js";
import { fill, h, href } from "./lib/dom.js";
import { when } from "./lib/format.js";
import { badge, empty } from "./lib/ui.js";
import alerts from "./pages/alerts.js";
import asset from "./pages/asset.js";
import assets from "./pages/assets.js";
import location from "./pages/location.js";
import overview from "./pages/overview.js";
import simulation from "./pages/simulation.js";

// A page is a function from the address's parameters to a list of panels.
const PAGES = {
  "": { show: overview, menu: "Overview" },
  location: { show: location, under: "" },
  assets: { show: assets, menu: "Assets" },
  asset: { show: asset, under: "assets" },
  alerts: { show: alerts, menu: "Alerts" },
  simulation: { show: simulation, menu: "Simulation" },
};
const POLL_MS = 2000;
const SOURCES = { kafka: ["Live", "good"], demo: ["Live demo", "good"], file: ["File"] };

const main = document.getElementById("main");
const find = document.getElementById("find");
const pulse = h("span", { class: "line muted" });

const notFound = () =>
  [h("h1", {}, "No such page"), empty("Nothing lives at this address", h("a", { href: href("") }, "Go to the overview"))];

function route() {
  const [, name, search] = window.location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  const page = Object.hasOwn(PAGES, name) ? PAGES[name] : { show: notFound };
  fill(document.getElementById("nav"), Object.entries(PAGES).map(([key, { menu }]) =>
    menu && h("a", { href: href(key), "aria-current": key === (page.under ?? name) && "page" }, menu)));
  fill(main, h("div", { class: "page" }, page.show(Object.fromEntries(new URLSearchParams(search)))));
  if (page.show !== simulation) main.querySelector(".heading .controls")?.prepend(pulse);
  document.title = `${main.querySelector("h1").textContent} · gatetrail`;
}

/** Poll the cheap status, and reload the panels only when the ledger has changed. */
async function follow(seen) {
  try {
    if (!document.hidden) {
      const status = await get("status");
      fill(pulse, status.now && `As of ${when(status.now)} UTC`, badge(...SOURCES[status.source]));
      const panels = status.version === seen ? [] : [...main.querySelectorAll("[data-live]")];
      if (panels.map((panel) => panel.refresh()).every(Boolean)) seen = status.version;
    }
  } catch {
    fill(pulse, badge("Not connected: retrying", "bad"));
    seen = null;
  }
  setTimeout(follow, POLL_MS, seen);
}

window.addEventListener("hashchange", () => {
  route();
  window.scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
document.getElementById("skip").addEventListener("click", (event) => {
  event.preventDefault();
  main.focus();
});
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, select")) return;
  event.preventDefault();
  find.elements.q.focus();
});
find.addEventListener("submit", async (event) => {
  event.preventDefault();
  const search = find.elements.q.value.trim();
  // One match opens at once. The list shows several, none, or what went wrong.
  const found = await get("assets", { search, limit: 2 }).catch(() => null);
  find.reset();
  window.location.hash = found?.total === 1 ? href("asset", { tag: found.items[0].asset }) : href("assets", { search });
});

route();
follow();
