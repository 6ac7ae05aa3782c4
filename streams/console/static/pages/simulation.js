import { post } from "../lib/api.js";
import { chart } from "../lib/chart.js";
import { fill, h } from "../lib/dom.js";
import { count, percent, seconds } from "../lib/format.js";
import { panel } from "../lib/panel.js";
import { timeline, timelineLegend } from "../lib/timeline.js";
import { choice, empty, failure, figures, heading, loading } from "../lib/ui.js";

// name, label, default, least, most, step
const FIELDS = [
  ["assets", "Assets", 1000, 100, 5000, 1],
  ["locations", "Locations", 20, 2, 100, 1],
  ["days", "Days", 21, 7, 60, 1],
  ["read_rate", "Read rate", 0.95, 0.5, 1, "any"],
  ["bystander_rate", "Bystander rate", 0.01, 0, 0.1, "any"],
  ["seed", "Seed", 1, 0, 2 ** 32 - 1, 1],
];
const SIDES = [
  { side: "truth", label: "Truth", ink: "truth" },
  { side: "last_read", label: "Last read", ink: "last-read", dash: [5, 4] },
  { side: "corrected", label: "Corrected", ink: "corrected" },
];

function scores(run) {
  const score = (label, key) => [label, percent(run.corrected[key], 2), `corrected; last read ${percent(run.last_read[key], 2)}`];
  return figures(
    score("Right location and state", "state"),
    score("Right holder", "custody"),
    score("Billing error", "billing_error"),
    ["Readings", count(run.readings), `of ${count(run.parameters.assets)} assets in ${run.parameters.days} days`]);
}

/** A panel that draws whichever of `items` is chosen. */
function chooser(options, label, items, name, draw) {
  const body = h("div", {}, draw(items[0]));
  const picker = choice(label, items.map((item, i) => [i, name(item)]), (i) => fill(body, draw(items[i])));
  return panel({ ...options, controls: [options.controls, picker] }, body);
}

const stock = (run) =>
  chooser({ title: "Stock at a location", note: "The assets that it holds. The truth also counts those that no gate has read yet." }, "Location", run.stock, (place) => place.location, (place) =>
    chart(`Stock at ${place.location}`, run.times.map(seconds), SIDES.map((line) => ({ ...line, values: place[line.side] }))));

const trails = (run) =>
  chooser({ title: "One asset's trail", note: "Picked with no look at the truth.", controls: timelineLegend() }, "Asset", run.trails, (trail) => trail.asset, (trail) => {
    const lanes = SIDES.flatMap(({ side }) => trail[side].map((stay) => stay.location));
    const [from, to] = [run.times[0], run.times.at(-1)].map(seconds);
    return SIDES.map(({ side, label }) => [
      h("h3", {}, label),
      timeline(label, trail[side], side === "truth" ? [] : trail.readings, from, to, lanes),
    ]);
  });

export default function simulation() {
  const alone = (content) => h("div", { class: "panel" }, content);
  const results = h("div", { class: "stack" }, alone(empty("No run yet", "Set the pool's parameters and run it. Nothing is written to the ledger.")));
  const button = h("button", { class: "primary" }, "Run simulation");
  let running = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (running) return;
    running = true;
    fill(results, alone(loading("Simulating the pool and correcting its readings…")));
    try {
      const run = await post("simulations", Object.fromEntries(FIELDS.map(([name]) => [name, form.elements[name].valueAsNumber])));
      fill(results, scores(run), stock(run), run.trails.length > 0 && trails(run));
    } catch (error) {
      fill(results, alone(failure(error, onsubmit)));
    }
    running = false;
  }

  const form = h("form", { class: "fields padded", onsubmit },
    FIELDS.map(([name, label, value, min, max, step]) =>
      h("label", {}, label, h("input", { type: "number", name, value, min, max, step, required: true }))),
    button);
  return [heading("Simulation", "A pool whose truth is known shows what correction is worth."), panel({ title: "The pool" }, form), results];
}
