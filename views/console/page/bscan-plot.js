// A B-scan: the envelopes of the traces along a line, with time running down.

import { paint } from "./colours.js";
import { h } from "./dom.js";
import { Plot } from "./plot.js";

export class BScanPlot extends Plot {
  shown = null;
  #image = h("canvas");

  constructor(id, message) {
    super(id, "B-scan", [BScanPlot.prototype.drawAll]);
    this.message = message;
  }

  /** `span` is the length of the line, and `at` the chosen place on it, in millimetres. */
  show(bscan, span, at) {
    this.shown = bscan && { ...bscan, span, at };
    const columns = bscan?.columns ?? [];
    if (columns.length) {
      const rows = columns[0].length;
      const values = new Float32Array(rows * columns.length);
      columns.forEach((column, x) => {
        // The root brings out echoes that are faint beside the front wall's.
        column.forEach(
          (level, y) => (values[(rows - 1 - y) * columns.length + x] = Math.sqrt(level)),
        );
      });
      paint(this.#image, values, columns.length, [0, Math.sqrt(255)]);
    }
    this.redraw();
  }

  drawAll(pen) {
    if (!this.shown) return this.drawMessage(pen, this.message);
    const { columns, along_mm: along, span_us, band_mm, axis, span, at } = this.shown;
    if (!columns.length) return this.drawMessage(pen, "There are no traces along this line");
    this.x = span[0] < span[1] ? span : [span[0] - 1, span[0] + 1];
    this.y = [span_us[1], span_us[0]];
    this.drawAxes(pen, `${axis} mm`, "µs");
    this.clip(pen);
    const { top, height } = this.box;
    const pixel = (mm) => Math.round(this.toPixels(mm, 0)[0]);
    // A trace reaches halfway to the next, but not across a stretch where none was measured.
    const reach = Math.max(2 * band_mm, (this.x[1] - this.x[0]) / 300);
    pen.imageSmoothingEnabled = false;
    along.forEach((mm, index) => {
      const from = pixel(Math.max(mm - reach, (mm + (along[index - 1] ?? -Infinity)) / 2));
      const to = pixel(Math.min(mm + reach, (mm + (along[index + 1] ?? Infinity)) / 2));
      pen.drawImage(
        this.#image,
        index,
        0,
        1,
        this.#image.height,
        from,
        top,
        Math.max(to - from, 1),
        height,
      );
    });
    pen.fillStyle = "#ffffffa0";
    pen.fillRect(pixel(at), top, 1, height);
  }
}
