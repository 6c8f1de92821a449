// Unpacks the relief and the geography of a view. webapp/runs/queries/packing.py describes the format.

/** The API's base map as {relief, geography}. A line's degrees have null between one line and the next. */
export async function unpackBaseMap(response) {
  const { header, arrays } = await unpack(response);
  const [rows, columns] = arrays.heights_m.shape;
  const relief = {
    columns,
    rows,
    surface: header.surface,
    heights: arrays.heights_m.values,
    shading: enlarged(arrays.shading, header.shading_stride, header.shading_step, rows, columns),
  };

  const geography = { towns: header.towns };
  for (const kind of ["land", "lakes", "borders", "provinces", "rivers"]) {
    geography[kind] = linesOf(arrays[kind], arrays[`${kind}_ends`], header.line_step_mdeg);
  }
  return { relief, geography };
}

async function unpack(response) {
  const buffer = await new Response(response.body.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
  const headerLength = new DataView(buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, headerLength)));

  const arrays = {};
  let start = 4 + headerLength;
  for (const { name, shape, orders } of header.arrays) {
    const bytes = new Uint8Array(buffer, start, 4 * shape[0] * shape[1]);
    arrays[name] = { shape, values: summed(differencesIn(bytes), shape[1], orders) };
    start += bytes.length;
  }
  return { header, arrays };
}

function differencesIn(bytes) {
  const count = bytes.length / 4;
  const differences = new Int32Array(count);
  for (let index = 0; index < count; index++) {
    const low = bytes[index] | (bytes[count + index] << 8);
    const unsigned = low | (bytes[2 * count + index] << 16) | (bytes[3 * count + index] << 24);
    differences[index] = (unsigned >>> 1) ^ -(unsigned & 1);
  }
  return differences;
}

/** Undoes the differences in place, by running sums down the columns and along the rows. */
function summed(values, columns, [orderDown, orderAlong]) {
  for (let turn = 0; turn < orderDown; turn++) {
    for (let index = columns; index < values.length; index++) {
      values[index] += values[index - columns];
    }
  }
  for (let turn = 0; turn < orderAlong; turn++) {
    for (let start = 0; start < values.length; start += columns) {
      for (let index = start + 1; index < start + columns; index++) {
        values[index] += values[index - 1];
      }
    }
  }
  return values;
}

/** Interpolates an array that has every `stride`th pixel to all pixels, and multiplies it by `factor`. */
function enlarged({ shape: [fewRows, fewColumns], values }, stride, factor, rows, columns) {
  const result = new Int8Array(rows * columns);
  for (let row = 0; row < rows; row++) {
    const above = Math.floor(row / stride) * fewColumns;
    const below = Math.min(Math.ceil(row / stride), fewRows - 1) * fewColumns;
    const down = (row % stride) / stride;
    for (let column = 0; column < columns; column++) {
      const left = Math.floor(column / stride);
      const right = Math.min(left + 1, fewColumns - 1);
      const across = (column % stride) / stride;
      const upper = values[above + left] + across * (values[above + right] - values[above + left]);
      const lower = values[below + left] + across * (values[below + right] - values[below + left]);
      result[row * columns + column] = Math.round(factor * (upper + down * (lower - upper)));
    }
  }
  return result;
}

function linesOf({ shape: [, count], values }, ends, stepMillidegrees) {
  const lines = { longitude: [], latitude: [] };
  const lineEnds = new Set(ends.values);
  for (let index = 0; index < count; index++) {
    if (lineEnds.has(index)) {
      lines.longitude.push(null);
      lines.latitude.push(null);
    }
    lines.longitude.push((values[index] * stepMillidegrees) / 1000);
    lines.latitude.push((values[count + index] * stepMillidegrees) / 1000);
  }
  return lines;
}
