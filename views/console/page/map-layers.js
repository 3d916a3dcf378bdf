// What a MapPlot draws: a scene that changes seldom, and marks that change often.

import { INK } from "./plot.js";
import { outlineOf, travelOf } from "./shapes.js";
import { state } from "./store.js";

const STYLES = {
  travel: { stroke: "#ffffff40", fill: "#ffffff08" },
  region: { stroke: "#59b7ff", fill: "#59b7ff14", width: 1.5 },
  exclusion: { stroke: "#c3ced9", fill: "#10161dcc", dash: [5, 4] },
  keepOut: { stroke: "#ff9f43", fill: "#4d3826", width: 1.5 },
  drawing: { stroke: "#ffffff", fill: "#ffffff22", dash: [5, 4] },
  sweep: { stroke: "#7fe0a866" },
  zone: { stroke: "#ffffffb0", dash: [3, 4] },
  outline: { stroke: "#ff5147", width: 2 },
  doubt: { stroke: "#ff9ff3", width: 2, dash: [6, 4] },
  path: { stroke: "#ffffff70" },
  upcoming: { stroke: "#ffd166", dash: [4, 4] },
  section: { stroke: "#ffffffa0", dash: [8, 5] },
};
const PATH_POINTS = 150;
const MOST_NUMBERED = 99;

/** `this` is the MapPlot. */
export function drawScene(pen) {
  const { image, extent, region, sweep, dots, path, zones, doubts, outline, message } = this.scene;
  this.layOut();
  if (message) return this.drawMessage(pen, message);
  this.drawAxes(pen, "x mm", "y mm");
  this.clip(pen);
  const lines = (points, style) => points && drawLines(this, pen, points, style);
  const shapes = (list, style) => list?.forEach((shape) => lines(outlineOf(shape), style));
  shapes([travelOf(state.rig)], STYLES.travel);
  shapes([region], STYLES.region);
  if (image) drawImage(this, pen, image, extent);
  lines(sweep, STYLES.sweep);
  shapes(region?.exclude, STYLES.exclusion);
  shapes(region?.keep_out, STYLES.keepOut);
  shapes(state.rig?.bridge.keep_out, STYLES.keepOut);
  lines(path?.slice(-PATH_POINTS), STYLES.path);
  pen.fillStyle = "#ffffff90";
  for (const dot of dots ?? []) {
    const [x, y] = this.toPixels(...dot);
    pen.fillRect(x - 0.75, y - 0.75, 1.5, 1.5);
  }
  lines(zones, STYLES.zone);
  lines(doubts, STYLES.doubt);
  lines(outline, STYLES.outline);
}

/** `this` is the MapPlot. */
export function drawMarks(pen) {
  const { drawing, upcoming, section, flags, indications, chosen, selected, probe } = this.marks;
  if (this.scene.message) return;
  this.clip(pen);
  if (drawing) drawLines(this, pen, outlineOf(drawing), STYLES.drawing);
  if (upcoming && probe) drawLines(this, pen, [probe, ...upcoming], STYLES.upcoming);
  if (section) drawLines(this, pen, section, STYLES.section);
  for (const { at, text } of flags ?? []) drawBadge(pen, this.toPixels(...at), text, "#2f7fd0");
  indications?.forEach((each, index) => {
    if (index >= MOST_NUMBERED && index !== chosen) return;
    const [x, y] = this.toPixels(each.x_mm + each.width_mm / 2, each.y_mm + each.height_mm / 2);
    drawBadge(pen, [x + 4, y - 4], index + 1, index === chosen ? "#ffffff" : "#d7342a");
  });
  if (selected) drawCross(pen, this.toPixels(...selected), "#ffffff", 0);
  if (probe) drawCross(pen, this.toPixels(...probe), "#ffd166", 7);
}

function drawLines(plot, pen, points, { stroke, fill, width = 1, dash = [] }) {
  plot.trace(pen, points);
  Object.assign(pen, { strokeStyle: stroke, lineWidth: width, lineJoin: "round" });
  pen.setLineDash(dash);
  if (fill) {
    pen.fillStyle = fill;
    pen.fill();
  }
  pen.stroke();
  pen.setLineDash([]);
}

function drawImage(plot, pen, image, [left, right, bottom, top]) {
  const [x0, y0] = plot.toPixels(left, top);
  const [x1, y1] = plot.toPixels(right, bottom);
  // When it shrinks, every pixel must count. When it grows, the nodes stay sharp.
  pen.imageSmoothingEnabled = x1 - x0 < image.width;
  pen.drawImage(image, x0, y0, x1 - x0, y1 - y0);
}

function drawBadge(pen, [x, y], text, colour) {
  pen.beginPath();
  pen.arc(x, y, 10, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
  pen.fillStyle = colour === "#ffffff" ? INK.back : "#ffffff";
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  pen.fillText(text, x, y + 0.5, 17);
}

function drawCross(pen, [x, y], colour, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  for (const [dx, dy] of [
    [1, 0],
    [-1, 0],
    [0, 1],
    [0, -1],
  ]) {
    pen.moveTo(x + 3 * dx, y + 3 * dy);
    pen.lineTo(x + 12 * dx, y + 12 * dy);
  }
  for (const [strokeStyle, lineWidth] of [
    [INK.back, 4],
    [colour, 2],
  ]) {
    Object.assign(pen, { strokeStyle, lineWidth });
    pen.stroke();
  }
}
