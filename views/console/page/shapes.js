// Rectangles, discs and polygons, as a job states them.

import { rounded } from "./format.js";

const DISC_CORNERS = 72;
export const SHAPE_KEYS = ["x_mm", "y_mm", "centre_mm", "diameter_mm", "polygon_mm"];

const isPair = (span) => span?.length === 2;

/** Its closed outline, or nothing while the shape is incomplete. */
export function outlineOf(shape) {
  if (shape?.polygon_mm) return [...shape.polygon_mm, shape.polygon_mm[0]];
  if (shape?.centre_mm) {
    const [x, y] = shape.centre_mm;
    const radius = shape.diameter_mm / 2;
    return Array.from({ length: DISC_CORNERS + 1 }, (_, corner) => {
      const angle = (2 * Math.PI * corner) / DISC_CORNERS;
      return [x + radius * Math.cos(angle), y + radius * Math.sin(angle)];
    });
  }
  if (!isPair(shape?.x_mm) || !isPair(shape.y_mm)) return [];
  const [left, right] = shape.x_mm;
  const [bottom, top] = shape.y_mm;
  return [
    [left, bottom],
    [right, bottom],
    [right, top],
    [left, top],
    [left, bottom],
  ];
}

/** The rectangle round these points. */
export function rectangleOf(points, decimals = 3) {
  const span = (axis) => {
    const values = points.map((point) => point[axis]);
    return [Math.min(...values), Math.max(...values)].map((mm) => rounded(mm, decimals));
  };
  return { x_mm: span(0), y_mm: span(1) };
}

export function discOf([centre, rim], decimals) {
  const radius = Math.hypot(rim[0] - centre[0], rim[1] - centre[1]);
  return {
    centre_mm: centre.map((mm) => rounded(mm, decimals)),
    diameter_mm: rounded(2 * radius, decimals),
  };
}

export const travelOf = (rig) =>
  rig && { x_mm: rig.bridge.x_limits_mm, y_mm: rig.bridge.y_limits_mm };
