// The tank from above, to scale. It pans and zooms, and hands clicks and drags to a tool.

import { button, h } from "./dom.js";
import { drawMarks, drawScene } from "./map-layers.js";
import { Plot } from "./plot.js";
import { outlineOf, rectangleOf } from "./shapes.js";
import { watchValue } from "./store.js";

// A pointer that moves less than this has clicked.
const CLICK_PX = 6;
const PADDING = 1.06;
const ZOOM_STEP = 1.6;
const MOST_ZOOM = 500;

export class MapPlot extends Plot {
  /** What `drawScene` and `drawMarks` show. */
  scene = {};
  marks = {};
  #tool = {};
  #frame = { x_mm: [0, 100], y_mm: [0, 100] };
  #zoom = 1;
  #centre = null;
  #press = null;

  constructor(id) {
    super(id, "Map", [drawScene, drawMarks]);
    const zoomButtons = h(
      "div.zoom",
      { onpointerdown: (event) => event.stopPropagation() },
      button("+", () => this.#zoomBy(ZOOM_STEP), { ariaLabel: "Zoom in" }),
      button("−", () => this.#zoomBy(1 / ZOOM_STEP), { ariaLabel: "Zoom out" }),
      button("Fit", () => this.#zoomBy(0)),
    );
    this.element.append(zoomButtons);
    this.element.onpointerdown = (event) => this.#pressed(event);
    this.element.onpointermove = (event) => this.#moved(event);
    this.element.onpointerup = (event) => this.#released(event);
    this.element.onpointercancel = () => this.#endPress();
    this.element.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.#zoomBy(ZOOM_STEP ** (-Math.sign(event.deltaY) / 2), this.at(event));
    });
    watchValue(
      ["rig"],
      ({ rig }) => rig?.bridge,
      () => this.redraw(),
    );
  }

  /** `click(at)` gets a place. With `shape([from, to])`, a drag draws one, and `drawn` gets it. */
  set tool(tool) {
    this.#tool = tool;
    this.#setTouch();
  }

  show(changes) {
    Object.assign(this.scene, changes);
    this.redraw();
  }

  mark(changes) {
    Object.assign(this.marks, changes);
    this.redraw(this.layers.slice(1));
  }

  /** Show all of this shape. The operator's zoom stays while the shape does. */
  frame(shape) {
    const outline = outlineOf(shape);
    if (!outline.length || JSON.stringify(rectangleOf(outline)) === JSON.stringify(this.#frame))
      return;
    this.#frame = rectangleOf(outline);
    this.#zoomBy(0);
  }

  /** Pan to a place that is out of view. */
  reveal(at) {
    if (this.shows(at)) return;
    this.#centre = at;
    this.redraw();
  }

  /** Set the axes, with the same scale on both. */
  layOut() {
    const { width, height } = this.box;
    const { x_mm, y_mm } = this.#frame;
    const fitting = Math.max((x_mm[1] - x_mm[0]) / width, (y_mm[1] - y_mm[0]) / height, 1e-4);
    this.mmPerPixel = (PADDING * fitting) / this.#zoom;
    const [x, y] = this.#centre ?? [middle(x_mm), middle(y_mm)];
    this.x = [-1, 1].map((side) => x + (side * width * this.mmPerPixel) / 2);
    this.y = [-1, 1].map((side) => y + (side * height * this.mmPerPixel) / 2);
  }

  /** As many decimals of a millimetre as a pointer can mean. */
  get decimals() {
    return Math.max(Math.ceil(-Math.log10(2 * this.mmPerPixel)), 0);
  }

  #zoomBy(factor, about = null) {
    const zoom = Math.min(Math.max(this.#zoom * factor, 1), MOST_ZOOM);
    const centre = [middle(this.x), middle(this.y)];
    const kept = about ?? centre;
    const moved = centre.map((mm, axis) => kept[axis] + ((mm - kept[axis]) * this.#zoom) / zoom);
    this.#centre = zoom === 1 ? null : moved;
    this.#zoom = zoom;
    this.#setTouch();
    this.redraw();
  }

  /** A finger scrolls the page, unless it has something to do here. */
  #setTouch() {
    this.element.classList.toggle("grabs", Boolean(this.#tool.shape) || this.#zoom > 1);
    this.element.classList.toggle("aims", Boolean(this.#tool.shape || this.#tool.click));
  }

  #pressed(event) {
    if (event.button !== 0 || !event.isPrimary || !this.shows(this.at(event))) return;
    this.element.setPointerCapture(event.pointerId);
    this.#press = { from: this.at(event), pixels: [event.clientX, event.clientY], isDrag: false };
  }

  #moved(event) {
    const press = this.#press;
    if (!press || !event.isPrimary) return;
    const [x, y] = press.pixels;
    press.isDrag ||= Math.hypot(event.clientX - x, event.clientY - y) > CLICK_PX;
    if (!press.isDrag) return;
    const at = this.at(event);
    if (this.#tool.shape) this.mark({ drawing: this.#tool.shape([press.from, at], this.decimals) });
    else if (this.#zoom > 1) {
      this.#centre = [this.x, this.y].map(
        (span, axis) => middle(span) + press.from[axis] - at[axis],
      );
      this.layOut();
      this.redraw();
    }
  }

  #released(event) {
    const press = this.#press;
    const { drawing } = this.marks;
    if (!press || !event.isPrimary) return;
    this.#endPress();
    if (!press.isDrag) this.#tool.click?.(press.from);
    else if (drawing) this.#tool.drawn?.(drawing);
  }

  #endPress() {
    this.#press = null;
    this.mark({ drawing: null });
  }
}

const middle = ([from, to]) => (from + to) / 2;
