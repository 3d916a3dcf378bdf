// The tank's map, and the region with its exclusions and keep-out zones.

import { button, card, fill, h, hint, row } from "./dom.js";
import { draft } from "./draft.js";
import { field, fields } from "./fields.js";
import { place, rounded, shapeText } from "./format.js";
import { jog } from "./manual.js";
import { MapPlot } from "./map-plot.js";
import { mapTools } from "./map-tools.js";
import { SHAPE_KEYS, discOf, outlineOf, rectangleOf, travelOf } from "./shapes.js";
import { position, state, watch, watchValue } from "./store.js";

const LISTS = { exclude: "Excluded", keep_out: "Keep out" };

export function tankCard(probePad) {
  const map = new MapPlot("tank");
  const discs = h("input", { type: "checkbox", id: "draw-discs" });
  const drawing = (label, hint, drawn) => ({
    label,
    hint,
    shape: (ends, decimals) => (discs.checked ? discOf : rectangleOf)(ends, decimals),
    drawn,
  });
  const adding = (key) => (shape) =>
    draft.set(["region", key], [...(draft.job.region?.[key] ?? []), shape]);
  const moveTo = (at) =>
    jog({ x_mm: rounded(at[0], map.decimals), y_mm: rounded(at[1], map.decimals) });
  const tools = mapTools("tool", map, {
    look: { label: "Look" },
    move: { label: "Move probe", hint: "A click moves the probe there", click: moveTo },
    region: drawing("Region", "Drag out the area to scan", setShape),
    exclude: drawing("Exclude", "Drag out an area that is not scanned", adding("exclude")),
    keep_out: drawing(
      "Keep out",
      "Drag out an area that the probe must never enter",
      adding("keep_out"),
    ),
  });
  draft.watch(
    (job) => job.region,
    (region) => map.show({ region }),
  );
  watch(["rig"], ({ rig }) => map.frame(travelOf(rig)));
  watchValue(["status"], position, (probe) => map.mark({ probe }));
  const head = row(tools, h("label.check", {}, discs, "Discs"));
  return { map, element: card("tank", "Tank", head, h("div.beside", {}, map.element, probePad)) };
}

function setShape(shape) {
  draft.edit((job) => {
    job.region ??= {};
    for (const key of SHAPE_KEYS) delete job.region[key];
    Object.assign(job.region, shape);
  });
}

export function regionStep(map) {
  const height = row(
    field(draft, "region.z_mm", "Probe height", { unit: "mm" }),
    button("Take from probe", () => draft.set("region.z_mm", rounded(state.status.rig.z_mm, 3)), {
      id: "teach-height",
      when: ({ status }) => typeof status?.rig.z_mm === "number",
    }),
  );
  watch(["rig"], ({ rig }) => (height.hidden = !rig?.bridge.z_limits_mm));
  return h(
    "div.step",
    {},
    hint(
      "Move the probe to a corner of the part, and teach it. Two corners make a rectangle, " +
        "and more make a polygon. Or draw on the map.",
    ),
    teaching(map),
    shapeFields(),
    height,
    Object.keys(LISTS).map(shapeList),
  );
}

function teaching(map) {
  let corners = [];
  const taught = h("p.hint", { id: "corners" });
  const setCorners = (list) => {
    corners = list;
    fill(
      taught,
      corners.map((at, index) => `${index + 1}: (${place(at)})  `),
    );
    map.mark({ flags: corners.map((at, index) => ({ at, text: index + 1 })) });
  };
  const teach = () => {
    const at = position().map((mm) => rounded(mm, 3));
    if (corners.some((corner) => String(corner) === String(at))) {
      throw new Error("this corner is taught already; move the probe to the next");
    }
    setCorners([...corners, at]);
    if (corners.length > 1)
      setShape(corners.length === 2 ? rectangleOf(corners) : { polygon_mm: corners });
  };
  const clear = () => {
    setCorners([]);
    setShape({});
  };
  // Corners that no longer make the region are forgotten.
  draft.watch(
    (job) => outlineOf(job.region),
    (outline) => {
      const isOnOutline = (at) => outline.some((corner) => String(corner) === String(at));
      if (corners.length > 1 && !corners.every(isOnOutline)) setCorners([]);
    },
  );
  const isStill = ({ status }) => status?.rig.homed && ["idle", "live"].includes(status.activity);
  return [
    row(
      button("Teach corner", teach, { id: "teach", kind: "primary", when: isStill }),
      button("Clear region", clear, { id: "clear-region" }),
    ),
    taught,
  ];
}

function shapeFields() {
  const element = h("div");
  const span = { unit: "mm", kind: "numbers", placeholder: "from, to" };
  const kindOf = ({ region }) => region?.polygon_mm?.length ?? Boolean(region?.centre_mm);
  draft.watch(kindOf, () => {
    const { region = {} } = draft.job;
    const own = region.centre_mm
      ? [
          field(draft, "region.centre_mm", "Centre", { unit: "mm", kind: "numbers" }),
          field(draft, "region.diameter_mm", "Diameter", { unit: "mm" }),
        ]
      : [field(draft, "region.x_mm", "x", span), field(draft, "region.y_mm", "y", span)];
    fill(
      element,
      region.polygon_mm && h("p", {}, `The region is a ${shapeText(region)}.`),
      fields(
        !region.polygon_mm && own,
        field(draft, "region.pitch_mm", "Pitch", { unit: "mm", kind: "pair" }),
      ),
    );
  });
  return element;
}

function shapeList(key) {
  const element = h("ul.items", { id: `${key}-list` });
  draft.watch(
    (job) => job.region?.[key] ?? [],
    (shapes) => {
      const remove = (shape) => () => {
        const rest = shapes.filter((other) => other !== shape);
        draft.set(["region", key], rest.length ? rest : undefined);
      };
      fill(
        element,
        shapes.map((shape) =>
          h(
            "li",
            {},
            h(`span.tag.${key}`, {}, LISTS[key]),
            h("span.grows", {}, shapeText(shape)),
            button("Remove", remove(shape), { kind: "quiet" }),
          ),
        ),
      );
    },
  );
  return element;
}
