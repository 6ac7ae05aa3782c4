import uPlot from "../vendor/uplot.js";
import { h } from "./dom.js";
import { count, when } from "./format.js";

const HEIGHT = 250;
const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const ticks = (_, splits, _axis, _space, step) =>
  splits.map((s) => {
    const [date, clock] = when(new Date(s * 1000)).split(/ \d{4}, /);
    return step < 86400 && clock !== "00:00" ? clock : date;
  });

/** Counts over time. `times` are seconds; a line is `{label, ink, values, dash}`. */
export function chart(label, times, lines) {
  const element = h("div", { class: "chart", role: "img", "aria-label": label });
  const axis = {
    stroke: colour("muted"),
    font: `12px ${getComputedStyle(document.body).fontFamily}`,
    ticks: { show: false },
  };
  // With no cursor on the chart, the legend shows the last point.
  const shown = (format) => (plot, value, series, index) =>
    format(index == null ? plot.data[series].at(-1) : value);
  const options = {
    width: 300,
    height: HEIGHT,
    tzDate: (s) => uPlot.tzDate(new Date(s * 1000), "Etc/UTC"),
    cursor: { y: false },
    scales: { y: { range: (_, low, high) => [0, Math.max(4, high * 1.08)] } },
    axes: [
      { ...axis, grid: { show: false }, space: 80, size: 32, values: ticks },
      { ...axis, grid: { stroke: colour("line"), width: 1 }, size: 56 },
    ],
    series: [
      { label: "UTC", value: shown((s) => when(s && new Date(s * 1000))) },
      ...lines.map((line) => ({
        label: line.label,
        stroke: colour(line.ink),
        dash: line.dash,
        width: 2,
        points: { show: false },
        value: shown(count),
      })),
    ],
  };
  const plot = new uPlot(options, [times, ...lines.map((line) => line.values)], element);
  const resizing = new ResizeObserver(() => {
    if (element.isConnected) return plot.setSize({ width: element.clientWidth, height: HEIGHT });
    resizing.disconnect();
    plot.destroy();
  });
  resizing.observe(element);
  return element;
}
