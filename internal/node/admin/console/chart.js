import { card, html, svg } from "./dom.js";

const [width, height, left, top, bottom] = [620, 170, 84, 10, 22];
const spans = [30, 60, 120, 300]; // seconds; the chart widens as samples gather

function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 4, 6, 8, 10].find((step) => step * unit >= value) * unit;
}

// chart draws the rates at which two counters of the samples grow.
export function chart(title, samples, series, format) {
  const now = samples.at(-1).at;
  const span = spans.find((seconds) => seconds >= now - samples[0].at) ?? spans.at(-1);
  const lines = series.map(({ rate }) => samples.slice(1).map((sample, i) => [sample.at, rate(samples[i], sample)]).filter(([at]) => now - at <= span));
  const most = roundUp(Math.max(2, ...lines.flat().map(([, value]) => value)));
  const x = (at) => width - ((now - at) / span) * (width - left);
  const y = (value) => height - bottom - (value / most) * (height - bottom - top);
  const colours = ["first", "second"];
  const legend = series.map(({ name }, i) => html("span", { class: colours[i] }, `${name} ${format(lines[i].at(-1)?.[1] ?? 0)}`));
  return card([title, html("span", { class: "legend" }, legend)], svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
    [0, most / 2, most].flatMap((value) => [
      svg("line", { class: "grid", x1: left, x2: width, y1: y(value), y2: y(value) }),
      svg("text", { class: "faint", x: left - 8, y: y(value) + 4, "text-anchor": "end" }, format(value)),
    ]),
    svg("text", { class: "faint", x: left, y: height - 4 }, `${span} s ago`),
    svg("text", { class: "faint", x: width, y: height - 4, "text-anchor": "end" }, "now"),
    lines.map((points, i) => svg("polyline", { class: colours[i], points: points.map(([at, value]) => `${x(at)},${y(value)}`).join(" ") })),
  ));
}
