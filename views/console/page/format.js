// Numbers and states in words.

export const count = (number) => number.toLocaleString("en");
export const rounded = (value, decimals = 2) => Number(value.toFixed(decimals));
export const place = (xy, decimals = 1) => xy.map((mm) => mm.toFixed(decimals)).join(", ");
export const unitText = (unit = "") => unit.replace(/\bus\b/, "µs");

export function number(value, unit = "") {
  if (value === null || value === undefined) return "–";
  const digits = Math.abs(value) < 1000 ? Number(value.toPrecision(3)) : Math.round(value);
  return `${digits} ${unitText(unit)}`.trim();
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 1)} s`;
  return seconds < 5400 ? `${rounded(seconds / 60, 1)} min` : `${rounded(seconds / 3600, 1)} h`;
}

export function date(unixSeconds) {
  const style = { dateStyle: "medium", timeStyle: "short" };
  return unixSeconds ? new Date(1000 * unixSeconds).toLocaleString([], style) : "";
}

export const gateLabel = (name) => (name === "gate" ? "main gate" : name);

export function shapeText(shape) {
  if (shape.polygon_mm) return `polygon of ${shape.polygon_mm.length} corners`;
  if (shape.centre_mm) return `disc of ${shape.diameter_mm} mm at ${shape.centre_mm.join(", ")}`;
  return `x ${shape.x_mm.join(" to ")}, y ${shape.y_mm.join(" to ")}`;
}
