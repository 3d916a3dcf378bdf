// A canvas with axes, in the units of its data.

import { h } from "./dom.js";

const MARGIN = { left: 48, right: 12, top: 10, bottom: 26 };
const TICK_GAP_PX = { x: 80, y: 48 };
export const FONT = "12px system-ui, sans-serif";
export const INK = { back: "#10161d", grid: "#ffffff14", text: "#9fb0c0", bright: "#e8eef4" };

export class Plot {
  /** What is shown, as [from, to] along each axis. */
  x = [0, 1];
  y = [0, 1];
  width = 0;
  height = 0;
  #stale = new Set();

  /** Each layer is a canvas of its own, so that one can be drawn again without the others. */
  constructor(id, label, layers) {
    this.layers = layers.map((draw) => ({ draw, canvas: h("canvas") }));
    const canvases = this.layers.map((layer) => layer.canvas);
    this.element = h("div.plot", { id, role: "img", ariaLabel: label }, canvases);
    this.element.plot = this;
    new ResizeObserver(() => this.redraw()).observe(this.element);
  }

  /** With the next frame, however often it is asked for until then. */
  redraw(layers = this.layers) {
    if (!this.#stale.size) requestAnimationFrame(() => this.#draw());
    for (const layer of layers) this.#stale.add(layer);
  }

  #draw() {
    const layers = [...this.#stale];
    this.#stale.clear();
    this.width = this.element.clientWidth;
    this.height = this.element.clientHeight;
    if (!this.width) return;
    for (const { canvas, draw } of layers) {
      const size = [this.width, this.height].map((px) => Math.round(px * devicePixelRatio));
      if (canvas.width !== size[0] || canvas.height !== size[1])
        [canvas.width, canvas.height] = size;
      const pen = canvas.getContext("2d");
      pen.save();
      pen.scale(devicePixelRatio, devicePixelRatio);
      pen.clearRect(0, 0, this.width, this.height);
      pen.font = FONT;
      draw.call(this, pen);
      pen.restore();
    }
  }

  /** The area within the axes, in CSS pixels. */
  get box() {
    const width = this.width - MARGIN.left - MARGIN.right;
    const height = this.height - MARGIN.top - MARGIN.bottom;
    return { left: MARGIN.left, top: MARGIN.top, width, height };
  }

  toPixels(x, y) {
    const { left, top, width, height } = this.box;
    return [
      left + (width * (x - this.x[0])) / (this.x[1] - this.x[0]),
      top + (height * (this.y[1] - y)) / (this.y[1] - this.y[0]),
    ];
  }

  /** Where a pointer is, in the data's units. */
  at(event) {
    const { left, top, width, height } = this.box;
    const frame = this.element.getBoundingClientRect();
    return [
      this.x[0] + ((event.clientX - frame.left - left) / width) * (this.x[1] - this.x[0]),
      this.y[1] - ((event.clientY - frame.top - top) / height) * (this.y[1] - this.y[0]),
    ];
  }

  shows([x, y]) {
    return (x - this.x[0]) * (x - this.x[1]) <= 0 && (y - this.y[0]) * (y - this.y[1]) <= 0;
  }

  clip(pen) {
    const { left, top, width, height } = this.box;
    pen.beginPath();
    pen.rect(left, top, width, height);
    pen.clip();
  }

  /** Grid lines and their numbers. The last number of each axis carries its unit. */
  drawAxes(pen, xUnit, yUnit) {
    const { left, top, width, height } = this.box;
    Object.assign(pen, { textAlign: "center", textBaseline: "top" });
    for (const value of ticks(this.x, width / TICK_GAP_PX.x)) {
      const px = Math.round(this.toPixels(value, 0)[0]);
      pen.fillStyle = INK.grid;
      pen.fillRect(px, top, 1, height);
      pen.fillStyle = INK.text;
      if (px < left + width - pen.measureText(`${xUnit}  ${value}`).width)
        pen.fillText(value, px, top + height + 7);
    }
    pen.textAlign = "right";
    pen.fillText(xUnit, left + width, top + height + 7);
    pen.textBaseline = "middle";
    for (const value of ticks(this.y, height / TICK_GAP_PX.y)) {
      const px = Math.round(this.toPixels(0, value)[1]);
      pen.fillStyle = INK.grid;
      pen.fillRect(left, px, width, 1);
      pen.fillStyle = INK.text;
      if (px > top + 20) pen.fillText(value, left - 7, px, left - 9);
    }
    pen.fillText(yUnit, left - 7, top + 5, left - 9);
  }

  drawMessage(pen, text) {
    Object.assign(pen, {
      fillStyle: INK.text,
      textAlign: "center",
      font: "14px system-ui, sans-serif",
    });
    pen.fillText(text, this.width / 2, this.height / 2, this.width - 20);
  }

  /** Add lines through (x, y) pairs to a new path. A pair of nulls lifts the pen. */
  trace(pen, points) {
    pen.beginPath();
    let isDown = false;
    for (const [x, y] of points) {
      if (x !== null) pen[isDown ? "lineTo" : "moveTo"](...this.toPixels(x, y));
      isDown = x !== null;
    }
  }
}

/** Round numbers within a span, about `wanted` of them. */
export function ticks(span, wanted) {
  const low = Math.min(...span);
  const high = Math.max(...span);
  const rough = (high - low) / Math.max(wanted, 2);
  if (!(rough > 1e-12 * Math.abs(high))) return [];
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.8 * rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(10)));
}
