// This module shows the figures, the plots and the list of alerts, for both the live tab and the replay tab.

/** @import { Figures, LoggedAlert, SeriesRow } from "./messages.js" */
/**
 * An alert that comes straight from a robot has no cause and no times, because only the core keeps those.
 * @typedef {Pick<LoggedAlert, "subject" | "text"> & Partial<LoggedAlert>} ShownAlert
 */

import { clearCanvas, fill, find, findAs, formatDuration, make, setStyle } from "./dom.js";

const TILES = {
  average_idleness: "average idleness",
  worst_idleness: "worst idleness",
  interferences: "interferences",
};

/**
 * @param {Figures} figures
 * @param {[value: string, name: string]} lastTile
 * @param {SeriesRow[]} series
 * @param {number} [cursor] The plots mark this time with a line.
 */
export function showFigures(figures, lastTile, series, cursor) {
  const tiles = Object.entries(TILES).map(([key, name]) => {
    const value = figures[key] ?? null;
    return [value === null ? "–" : key === "interferences" ? String(value) : `${value.toFixed(1)} s`, name];
  });
  fill(find("#figures"), [...tiles, lastTile], ([value, name]) => make("div", "", make("b", "", value), name));
  plot(findAs("#average", HTMLCanvasElement), series, 1, "#56b4e9", cursor);
  plot(findAs("#worst", HTMLCanvasElement), series, 2, "#ff9f43", cursor);
}

/**
 * @param {ShownAlert[]} alerts
 * @param {(time: number) => string} formatTime
 * @param {(alert: ShownAlert) => void} [acknowledge] Without it, no alert has a button.
 */
export function showAlerts(alerts, formatTime, acknowledge) {
  const rows = alerts.map((alert) => ({
    ...alert,
    when: alert.raised_at === undefined ? "" : formatTime(alert.raised_at),
    mayAcknowledge: Boolean(acknowledge) && alert.cleared_at === null && !alert.acknowledged_by,
  }));
  fill(find("#alerts"), rows.length ? rows : [null], (alert) => {
    if (!alert) return make("li", "over", "None");
    const { subject, text, cause, when, raised_at: raisedAt = 0, cleared_at: clearedAt = null } = alert;
    const title = text.includes(subject) ? text : `${subject}: ${text}`;
    const lasted = clearedAt === null ? "" : `over after ${formatDuration(clearedAt - raisedAt)}`;
    const place = text.includes(alert.place ?? "") ? "" : alert.place;
    const details = [when, place, alert.headline && text, cause, lasted].filter(Boolean).join(" · ");
    const row = make("li", clearedAt === null ? "active" : "over", alert.headline ?? title, make("small", "", details));
    if (alert.advice && clearedAt === null) row.append(make("small", "advice", alert.advice));
    if (alert.acknowledged_by) {
      row.append(make("small", "seen", [`Acknowledged by ${alert.acknowledged_by}`, alert.note].filter(Boolean).join(": ")));
    }
    if (alert.mayAcknowledge) {
      const button = make("button", "", "Acknowledge");
      button.onclick = () => acknowledge?.(alert);
      row.append(button);
    }
    return row;
  });
}

/**
 * Plot one column of a series over time. Where its value is null the plot is shaded, as the monitor was not listening.
 * @param {HTMLCanvasElement} canvas
 * @param {SeriesRow[]} series
 * @param {1 | 2} column
 * @param {string} colour
 * @param {number} [cursor]
 */
function plot(canvas, series, column, colour, cursor) {
  const { pen, width, height } = clearCanvas(canvas);
  if (series.length < 2) return;
  const start = series[0][0], end = series[series.length - 1][0];
  const highest = Math.max(4, ...series.map((row) => row[column] ?? 0));
  const unit = 10 ** Math.floor(Math.log10(highest)) / 2, top = 2 * unit * Math.ceil(highest / unit / 2);
  /** @param {number} time */
  const x = (time) => 34 + ((width - 38) * (time - start)) / (end - start);
  /** @param {number} value */
  const y = (value) => height - 18 - ((height - 24) * value) / top;
  setStyle(pen, { font: "11px system-ui, sans-serif", fillStyle: "#2c3949", textAlign: "right" });
  for (const level of [0, top / 2, top]) pen.fillRect(34, y(level), width - 38, 1);
  pen.fillStyle = "#93a1b1";
  for (const level of [0, top / 2, top]) pen.fillText(String(level), 28, y(level) + 4);
  pen.fillText(formatDuration(end), width - 4, height - 3);
  pen.textAlign = "left";
  pen.fillText(formatDuration(start), 34, height - 3);
  setStyle(pen, { strokeStyle: colour, lineWidth: 2, fillStyle: "#93a1b133" });
  pen.beginPath();
  series.forEach((row, index) => {
    const before = series[index - 1] ?? row, value = row[column];
    if (value === null) pen.fillRect(x(before[0]), y(top), x(row[0]) - x(before[0]), y(0) - y(top));
    else pen[before[column] === null ? "moveTo" : "lineTo"](x(row[0]), y(value));
  });
  pen.stroke();
  if (series.some((row) => row[column] === null)) {
    setStyle(pen, { fillStyle: "#93a1b1", textAlign: "center" });
    pen.fillText("shaded: not listening", width / 2 + 15, height - 3);
  }
  pen.fillStyle = "#e6ecf2";
  if (cursor !== undefined) pen.fillRect(x(Math.max(start, cursor)), y(top), 1, y(0) - y(top));
}
