// The figures, the plots and the list of alerts, which the live view and the replay share.

import { $, cleared, duration, fill, make } from "./dom.js";

const TILES = { average_idleness: "average idleness", worst_idleness: "worst idleness", interferences: "interferences" };

export function showFigures(figures, last, series, cursor) {
  const shown = (key) => (figures[key] === undefined ? "–" : key === "interferences" ? figures[key] : `${figures[key].toFixed(1)} s`);
  const tiles = [...Object.entries(TILES).map(([key, name]) => [shown(key), name]), last];
  fill($("#figures"), tiles, ([value, name]) => make("div", "", make("b", "", value), name));
  plot($("#average"), series, 1, "#56b4e9", cursor);
  plot($("#worst"), series, 2, "#ff9f43", cursor);
}

/** `when` words an alert's time. */
export function showAlerts(alerts, when) {
  const rows = alerts.map((alert) => ({ ...alert, when: when(alert.raised_at) }));
  fill($("#alerts"), rows.length ? rows : [null], (alert) => {
    if (!alert) return make("li", "over", "None");
    const title = alert.text.includes(alert.subject) ? alert.text : `${alert.subject}: ${alert.text}`;
    const lasted = alert.cleared_at === null ? "" : `over after ${duration(alert.cleared_at - alert.raised_at)}`;
    const details = [alert.when, alert.cause, lasted].filter(Boolean).join(" · ");
    return make("li", alert.cleared_at === null ? "active" : "over", title, make("small", "", details));
  });
}

/** Where a value is null, the monitor was not listening. */
function plot(canvas, series, column, colour, cursor) {
  const { pen, width, height } = cleared(canvas);
  if (series.length < 2) return;
  const [first, last] = [series[0][0], series.at(-1)[0]], highest = Math.max(4, ...series.map((row) => row[column] ?? 0));
  const unit = 10 ** Math.floor(Math.log10(highest)) / 2, top = 2 * unit * Math.ceil(highest / unit / 2);
  const x = (time) => 34 + ((width - 38) * (time - first)) / (last - first);
  const y = (value) => height - 18 - ((height - 24) * value) / top;
  Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: "#2c3949", textAlign: "right" });
  for (const level of [0, top / 2, top]) pen.fillRect(34, y(level), width - 38, 1);
  pen.fillStyle = "#93a1b1";
  for (const level of [0, top / 2, top]) pen.fillText(level, 28, y(level) + 4);
  pen.fillText(duration(last), width - 4, height - 3);
  pen.textAlign = "left";
  pen.fillText(duration(first), 34, height - 3);
  Object.assign(pen, { strokeStyle: colour, lineWidth: 2, fillStyle: "#93a1b133" });
  pen.beginPath();
  series.forEach((row, k) => {
    const before = series[k - 1] ?? row;
    if (row[column] === null) pen.fillRect(x(before[0]), y(top), x(row[0]) - x(before[0]), y(0) - y(top));
    else pen[before[column] === null ? "moveTo" : "lineTo"](x(row[0]), y(row[column]));
  });
  pen.stroke();
  if (series.some((row) => row[column] === null)) {
    Object.assign(pen, { fillStyle: "#93a1b1", textAlign: "center" });
    pen.fillText("shaded: not listening", width / 2 + 15, height - 3);
  }
  pen.fillStyle = "#e6ecf2";
  if (cursor !== undefined) pen.fillRect(x(Math.max(first, cursor)), y(top), 1, y(0) - y(top));
}
