// An A-scan with its gates. With a draft, the gates can be dragged.

import { GATE_COLOURS } from "./colours.js";
import { gatesOf } from "./draft.js";
import { gateLabel, number, rounded, unitText } from "./format.js";
import { Plot } from "./plot.js";

const HANDLE_PX = 12;
const ROW_PX = 22;
const WALL_COLOUR = "#ffd166";
const CLIPPED_COLOUR = "#ff5147";
// Samples beyond this share of the highest are marked when the record clipped.
const CLIPPED_SHARE = 0.97;

export class AScanPlot extends Plot {
  shown = null;
  job = {};
  /** How many new traces have been drawn. */
  drawn = 0;
  #lastDrawn = null;
  #origins = {};
  #drag = null;

  constructor(id, message, draft = null) {
    super(id, "A-scan", [AScanPlot.prototype.drawAll]);
    this.message = message;
    this.draft = draft;
    if (!draft) return;
    draft.watch(
      (job) => [job.gate, job.gates],
      () => this.show(this.shown, draft.job),
    );
    this.element.onpointerdown = (event) => this.#pressed(event);
    this.element.onpointermove = (event) => this.#moved(event);
    this.element.onpointerup = this.element.onpointercancel = () => (this.#drag = null);
  }

  show(ascan, job = this.job) {
    this.shown = ascan;
    this.job = job;
    for (const [name, gate] of Object.entries(ascan?.gates ?? {}))
      this.#origins[name] = gate.origin_us;
    this.redraw();
  }

  drawAll(pen) {
    const ascan = this.shown;
    if (!ascan) return this.drawMessage(pen, this.message);
    if (ascan.signal.length === 1) {
      return this.drawMessage(
        pen,
        `One reading: ${number(ascan.gates.gate?.value ?? ascan.signal[0], ascan.unit)}`,
      );
    }
    const highest = ascan.signal.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    const limit = 1.04 * (Math.max(ascan.full_scale ?? 0, highest) || 1);
    this.x = ascan.span_us;
    this.y = [-limit, limit];
    this.drawAxes(pen, "µs", unitText(ascan.unit));
    this.clip(pen);
    this.#drawSignal(pen, ascan, highest);
    this.bars().forEach((bar, index) => this.#drawBar(pen, bar, index));
    if (ascan !== this.#lastDrawn) this.drawn += 1;
    this.#lastDrawn = ascan;
  }

  /** The front wall's windows and then the gates, each with its `span` from the trigger. */
  bars() {
    const gates = gatesOf(this.job);
    const windows = gates
      .map(([, gate]) => gate.front_wall_us)
      .filter((span) => span?.length === 2);
    const walls = [...new Map(windows.map((span) => [String(span), span])).values()];
    const own = gates.flatMap(([name, gate, path], index) => {
      if (gate.start_us === undefined || gate.end_us === undefined) return [];
      const wall = gate.front_wall_us;
      const origin =
        wall || gate.follows ? (this.#origins[name] ?? (wall ? (wall[0] + wall[1]) / 2 : 0)) : 0;
      const reading = this.shown?.gates[name];
      return {
        label: `${gateLabel(name)}${reading ? `  ${number(reading.value, reading.unit)}` : ""}`,
        colour: GATE_COLOURS[index % GATE_COLOURS.length],
        span: [origin + gate.start_us, origin + gate.end_us],
        origin,
        path,
      };
    });
    return [...walls.map((span) => ({ label: "front wall", colour: WALL_COLOUR, span })), ...own];
  }

  #drawSignal(pen, { signal, span_us: [start, end], clipped }, highest) {
    const step = (end - start) / (signal.length - 1);
    const points = signal.map((value, index) => [
      value === null ? null : start + index * step,
      value,
    ]);
    this.trace(pen, points);
    Object.assign(pen, { strokeStyle: "#8ef0c0", lineWidth: 1, fillStyle: CLIPPED_COLOUR });
    pen.stroke();
    if (!clipped) return;
    for (const point of points.filter(([, value]) => Math.abs(value) >= CLIPPED_SHARE * highest)) {
      const [x, y] = this.toPixels(...point);
      pen.fillRect(x - 2, y - 2, 4, 4);
    }
  }

  #drawBar(pen, { label, colour, span }, index) {
    const { left, top, width, height } = this.box;
    const [from, to] = span.map((us) => this.toPixels(us, 0)[0]);
    const y = this.#rowOf(index);
    pen.fillStyle = `${colour}1c`;
    pen.fillRect(from, top, to - from, height);
    pen.fillStyle = colour;
    pen.fillRect(from, y - 1, to - from, 3);
    for (const x of [from, to]) pen.fillRect(x - 1.5, y - 6, 3, 13);
    const room = left + width - pen.measureText(label).width - 4;
    pen.textBaseline = "bottom";
    pen.textAlign = "left";
    pen.fillText(label, Math.max(Math.min(from + 5, room), left + 2), y - 3);
  }

  #rowOf(index) {
    const rows = Math.max(Math.floor(this.box.height / ROW_PX) - 1, 1);
    return this.box.top + ROW_PX * (1 + (index % rows));
  }

  /** The bar under the pointer whose row is nearest, and which of its ends would move. */
  #grip(event) {
    if (!this.shown) return null;
    const [x, y] = this.toPixels(...this.at(event));
    const grips = this.bars().flatMap((bar, index) => {
      const [from, to] = bar.span.map((us) => this.toPixels(us, 0)[0]);
      if (x < from - HANDLE_PX || x > to + HANDLE_PX) return [];
      const inward = Math.min(HANDLE_PX, (to - from) / 4);
      return {
        bar,
        ends: [x < to - inward, x > from + inward],
        away: Math.abs(y - this.#rowOf(index)),
      };
    });
    return grips.sort((a, b) => a.away - b.away)[0] ?? null;
  }

  #pressed(event) {
    const grip = this.#grip(event);
    if (!grip) return;
    this.element.setPointerCapture(event.pointerId);
    this.#drag = { ...grip, from: this.at(event)[0], before: this.draft.job };
  }

  #moved(event) {
    const grip = this.#drag ?? this.#grip(event);
    this.element.style.cursor = !grip ? "" : grip.ends.every(Boolean) ? "grab" : "ew-resize";
    if (!this.#drag) return;
    const { bar, ends, from, before } = this.#drag;
    const shift = this.at(event)[0] - from;
    const decimals = Math.max(Math.ceil(-Math.log10((this.x[1] - this.x[0]) / this.box.width)), 0);
    const moved = bar.span.map((us, end) =>
      rounded(us + shift * ends[end] - (bar.origin ?? 0), decimals),
    );
    if (moved[0] >= moved[1]) return;
    const job = structuredClone(before);
    for (const [, gate, path] of gatesOf(job)) {
      if (String(path) === String(bar.path)) [gate.start_us, gate.end_us] = moved;
      else if (!bar.path && String(gate.front_wall_us) === String(bar.span))
        gate.front_wall_us = moved;
    }
    this.draft.replace(job);
  }
}
