// A layer's coarse lattice, draped on the relief pixel by pixel, as engine/geodesy/lattice.py does for exports.

import { theme } from "./palettes.js";
import { putShaded } from "./relief.js";

/**
 * The value in millimetres and the support at each pixel of the relief, north row first.
 * The lattice has the axes, `levels_m`, `values_m` and `support` of the API's levels.
 */
export function drape(lattice, relief, view) {
  const { columns, rows, heights } = relief;
  const longitudes = Array.from({ length: columns }, (_, column) => {
    return view.placeAt(((column + 0.5) * view.width) / columns, 0).longitude;
  });
  const latitudes = Array.from({ length: rows }, (_, row) => {
    return view.placeAt(0, ((row + 0.5) * view.height) / rows).latitude;
  });
  const middle = (lattice.longitude[0] + lattice.longitude.at(-1)) / 2;
  const turn = view.beside(middle) - middle;
  const across = longitudes.map((longitude) => cubicTaps(lattice.longitude, longitude - turn));
  const down = latitudes.map((latitude) => cubicTaps(lattice.latitude, latitude));

  // First along the lattice's rows, and then for each row of pixels between those.
  const levels = lattice.levels_m ?? [0];
  const planes = newtonCoefficients(levels, lattice.values_m).map((plane) => widen(plane, across));
  const supportRows = widen(lattice.support, across);

  const values = new Float32Array(columns * rows);
  const support = new Float32Array(columns * rows);
  const line = new Float32Array(columns);
  down.forEach((taps, row) => {
    const start = row * columns;
    blend(supportRows, taps, support.subarray(start, start + columns));

    // Horner's rule for the polynomial in height, from the highest coefficient down.
    for (let level = levels.length - 1; level >= 0; level--) {
      blend(planes[level], taps, line);
      const levelHeight = levels[level];
      for (let column = 0; column < columns; column++) {
        const index = start + column;
        values[index] = values[index] * (heights[index] - levelHeight) + 1000 * line[column];
      }
    }
  });
  return { columns, rows, values, support };
}

/** The four nodes around a place on an evenly spaced axis, and their weights in the Catmull-Rom spline. */
function cubicTaps(axis, place) {
  const last = axis.length - 1;
  const at = ((place - axis[0]) / (axis[last] - axis[0])) * last;
  const before = Math.min(Math.max(Math.floor(at), 0), last - 1);
  const t = at < -0.01 || at > last + 0.01 ? NaN : at - before;
  const weights = [
    (-(t ** 3) + 2 * t ** 2 - t) / 2,
    (3 * t ** 3 - 5 * t ** 2 + 2) / 2,
    (-3 * t ** 3 + 4 * t ** 2 + t) / 2,
    (t ** 3 - t ** 2) / 2,
  ];

  // Past an end the values go on in a straight line, so that node's weight falls to the two before it.
  if (before === 0) {
    weights.splice(0, 3, 0, weights[1] + 2 * weights[0], weights[2] - weights[0]);
  }
  if (before === last - 1) {
    weights.splice(1, 3, weights[1] - weights[3], weights[2] + 2 * weights[3], 0);
  }
  return { nodes: [Math.max(before - 1, 0), before, before + 1, Math.min(before + 2, last)], weights };
}

/** Divided differences at each node: v(h) = c₀ + (h − h₀) (c₁ + (h − h₁) (c₂ + …)). */
function newtonCoefficients(levels, values) {
  const planes = values.map((plane) => plane.map((row) => row.map((value) => value ?? NaN)));
  for (let order = 1; order < levels.length; order++) {
    for (let level = levels.length - 1; level >= order; level--) {
      const rise = levels[level] - levels[level - order];
      const below = planes[level - 1];
      planes[level] = planes[level].map((row, i) => row.map((value, j) => (value - below[i][j]) / rise));
    }
  }
  return planes;
}

/** Each row of nodes as a row of pixels. */
function widen(plane, across) {
  return plane.map((row) => {
    const line = new Float32Array(across.length);
    for (let column = 0; column < across.length; column++) {
      const { nodes, weights } = across[column];
      for (let tap = 0; tap < 4; tap++) {
        line[column] += weights[tap] * row[nodes[tap]];
      }
    }
    return line;
  });
}

function blend(lines, { nodes, weights }, target) {
  const [a, b, c, d] = nodes.map((node) => lines[node]);
  const [ofA, ofB, ofC, ofD] = weights;
  for (let column = 0; column < target.length; column++) {
    target[column] = ofA * a[column] + ofB * b[column] + ofC * c[column] + ofD * d[column];
  }
}

/** In the scale's colours, with the relief's shading. It fades into the base map as the support falls. */
export function paintDraped(canvas, draped, relief, scale) {
  const { values, support } = draped;
  const table = scale.table();
  const stepsPerMillimetre = 255 / (scale.high - scale.low);
  const low = scale.low;
  const opacity = 255 * theme().opacity;
  const picture = new ImageData(draped.columns, draped.rows);
  const pixels = picture.data;

  for (let index = 0; index < values.length; index++) {
    const share = Math.min(support[index], 1);
    if (share > 0 && !Number.isNaN(values[index])) {
      const entry = 3 * Math.round(Math.min(Math.max((values[index] - low) * stepsPerMillimetre, 0), 255));
      putShaded(pixels, index, table[entry], table[entry + 1], table[entry + 2], relief.shading[index] / 150);
      pixels[4 * index + 3] = opacity * share * share * (3 - 2 * share);
    }
  }

  canvas.width = draped.columns;
  canvas.height = draped.rows;
  canvas.getContext("2d").putImageData(picture, 0, 0);
}
