// The choice of what a click or a drag on a map does.

import { attempt, segmented } from "./dom.js";
import { watch } from "./store.js";

/**
 * `tools` maps names to a `label` and what `MapPlot.tool` takes. The first one is harmless, and
 * comes back after a stop, a change of view and a change of control.
 */
export function mapTools(name, map, tools) {
  const labels = Object.fromEntries(Object.entries(tools).map(([key, tool]) => [key, tool.label]));
  const choose = (key) => {
    const { click, ...tool } = tools[key];
    map.tool = { ...tool, click: click && ((at) => attempt(() => click(at))) };
    element.mark(key);
    map.element.dataset.hint = tool.hint ?? "";
  };
  const element = segmented(name, labels, choose);
  element.reset = () => choose(Object.keys(tools)[0]);
  watch(["view", "right"], element.reset);
  addEventListener("stopped", element.reset);
  return element;
}
