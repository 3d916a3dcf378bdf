// The colour scale: viridis, which reads in order and for colour-blind eyes too.

const STOPS = [
  [68, 1, 84],
  [71, 45, 123],
  [59, 82, 139],
  [44, 114, 142],
  [33, 145, 140],
  [40, 174, 128],
  [94, 201, 98],
  [173, 220, 48],
  [253, 231, 37],
];
const LEVELS = 256;

export const GRADIENT = `linear-gradient(90deg, ${STOPS.map((rgb) => `rgb(${rgb})`)})`;
export const GATE_COLOURS = ["#ff7a6b", "#59b7ff", "#d79bff", "#7fe0a8", "#ffb3d1"];

const bytes = new Uint8ClampedArray(4 * LEVELS);
for (let level = 0; level < LEVELS; level++) {
  const along = (level / (LEVELS - 1)) * (STOPS.length - 1);
  const below = Math.min(Math.floor(along), STOPS.length - 2);
  const mixed = STOPS[below].map((low, i) => low + (along - below) * (STOPS[below + 1][i] - low));
  bytes.set([...mixed, 255], 4 * level);
}
const PALETTE = new Uint32Array(bytes.buffer);

/** Paint values into `canvas`, one per pixel, with the first row at the bottom. NaN stays clear. */
export function paint(canvas, values, columns, [low, high]) {
  const rows = values.length / columns;
  const image = new ImageData(columns, rows);
  const pixels = new Uint32Array(image.data.buffer);
  const scale = (LEVELS - 1) / (high - low || 1);
  for (let row = 0; row < rows; row++) {
    const from = row * columns;
    const to = (rows - 1 - row) * columns;
    for (let column = 0; column < columns; column++) {
      const level = (values[from + column] - low) * scale;
      if (level > 0) pixels[to + column] = PALETTE[Math.min(level, LEVELS - 1) | 0];
      else if (level <= 0) pixels[to + column] = PALETTE[0];
    }
  }
  if (canvas.width !== columns || canvas.height !== rows)
    [canvas.width, canvas.height] = [columns, rows];
  canvas.getContext("2d").putImageData(image, 0, 0);
}
