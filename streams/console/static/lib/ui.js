// The small parts that every page shares.
import { h, href } from "./dom.js";

export const heading = (title, note, ...controls) =>
  h("div", { class: "heading" },
    h("div", {}, h("h1", {}, title), h("p", { class: "muted" }, note)),
    h("div", { class: "controls" }, controls));

export const badge = (text, tone = "") => h("span", { class: `badge ${tone}` }, text);

export const empty = (title, advice, ...more) =>
  h("div", { class: "state" }, h("strong", {}, title), h("p", {}, advice), more);

export const loading = (text = "Loading…") =>
  h("div", { class: "state loading", role: "status" }, h("p", {}, text));

export const failure = (error, retry) =>
  h("div", { class: "state", role: "alert" },
    h("strong", { class: "problem" }, "This could not be shown"),
    h("p", {}, error.message),
    h("button", { onclick: retry }, "Try again"));

/** Headline figures, each `[label, value, note]`. */
export const figures = (...all) =>
  h("dl", { class: "figures" }, all.map(([label, value, note]) =>
    h("div", { class: "figure" },
      h("dt", {}, label), h("dd", { class: "value" }, value), h("dd", { class: "note" }, note))));

/** Lines of `[label, value]`. */
export const facts = (...all) =>
  h("dl", { class: "facts padded" }, all.map(([label, value]) =>
    h("div", {}, h("dt", {}, label), h("dd", {}, value))));

/** Keys, each `[class, label]`. */
export const legend = (...all) =>
  h("div", { class: "legend" }, all.map(([ink, label]) => h("span", { class: ink }, label)));

/** What is too wide for a phone scrolls sideways, by keyboard too. */
const scroller = (label, content) =>
  h("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label }, content);

/** A column is `[title, row => cell, class]`. */
export const table = (label, rows, columns) =>
  scroller(label, h("table", {},
    h("thead", {}, h("tr", {}, columns.map(([title, , kind]) => h("th", { scope: "col", class: kind }, title)))),
    h("tbody", {}, rows.map((row) => h("tr", {}, columns.map(([, cell, kind]) => h("td", { class: kind }, cell(row))))))));

/** A drop-down of `[value, text]`. */
export const choice = (label, options, onchange, chosen) =>
  h("select", { "aria-label": label, onchange: (event) => onchange(event.target.value) },
    options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));

/** A search box that calls back once the typing pauses. */
export function filter(label, onchange, value) {
  let timer;
  const oninput = (event) => {
    clearTimeout(timer);
    timer = setTimeout(onchange, 200, event.target.value.trim());
  };
  return h("input", { type: "search", "aria-label": label, placeholder: label, value, oninput });
}

export const assetLink = (tag) => h("a", { href: href("asset", { tag }) }, tag);

export const locationLink = (name) =>
  name == null ? h("span", { class: "muted" }, "Unknown") : h("a", { href: href("location", { name }) }, name);
