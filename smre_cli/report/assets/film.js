// The pixels of one file: unpacking them, and cutting planes and projections out of them.

const NO_VALUE = 255;

async function unpacked(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

// Axes are numbered 0, 1, 2 for Z, Y, X. A place counts the cut's own voxels, which may be binned.
class Cut {
  static async of(script) {
    const cut = new Cut();
    const spans = [script.planes, script.rows, script.columns];
    [cut.starts, cut.steps, cut.shape] = [0, 1, 2].map((part) => spans.map((span) => span[part]));
    cut.times = Array.from({ length: script.times[2] }, (_, at) => script.times[0] + at * script.times[1]);
    cut.strides = [cut.shape[1] * cut.shape[2], cut.shape[2], 1];
    cut.layers = await Promise.all(script.layers.map(async (layer) => ({ ...layer, codes: await unpacked(layer.codes) })));
    return cut;
  }

  volume(layer, channel, time) {
    const size = this.shape[0] * this.strides[0];
    const first = (channel * this.times.length + time) * size;
    return this.layers[layer].codes.subarray(first, first + size);
  }

  // The codes along `down` and `across` at `place` on the third axis, or with null their maximum along it.
  plane(layer, channel, time, [down, across], place) {
    const volume = this.volume(layer, channel, time);
    const through = 3 - down - across;
    const [height, width, step] = [this.shape[down], this.shape[across], this.strides[across]];
    const codes = new Uint8Array(height * width).fill(NO_VALUE);
    for (let depth = place ?? 0; depth <= (place ?? this.shape[through] - 1); depth++) {
      for (let row = 0, to = 0; row < height; row++) {
        let from = depth * this.strides[through] + row * this.strides[down];
        for (let column = 0; column < width; column++, to++, from += step) {
          const code = volume[from];
          if (code !== NO_VALUE && (codes[to] === NO_VALUE || code > codes[to])) codes[to] = code;
        }
      }
    }
    return codes;
  }

  value(layer, channel, code) {
    return this.layers[layer].levels[channel][code] ?? NaN;
  }
}

// Each of `parts` has codes, their levels, the range from black to full brightness, and a colour.
function painted(parts, width, height) {
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const image = new ImageData(width, height);
  const pixels = image.data;
  for (const { codes, levels, range: [low, high], colour } of parts) {
    const tint = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
    const shares = Float32Array.from(levels, (level) => clamp((level - low) / (high - low || 1), 0, 1));
    for (let at = 0; at < codes.length; at++) {
      if (codes[at] === NO_VALUE) continue;
      const share = shares[codes[at]];
      for (let part = 0; part < 3; part++) pixels[4 * at + part] += share * tint[part];
      pixels[4 * at + 3] = 255;
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const rounded = (value) => (Number.isNaN(value) ? "none" : String(Math.abs(value) >= 1000 ? Math.round(value) : +value.toPrecision(3)));
const lengthText = (size, unit) => (unit === "px" ? `${rounded(size)} px` : size < 1 ? `${rounded(1000 * size)} nm` : `${rounded(size)} µm`);

// The largest of 1, 2 and 5 times a power of ten that is no more than `most`.
function roundBelow(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * [5, 2, 1].find((each) => each * power <= most * 1.0001);
}
