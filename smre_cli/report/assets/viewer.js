// The large picture: linked views of data and result, and their controls.

// The axes that run down and across each view.
const VIEWS = { xy: [1, 2], xz: [0, 2], yz: [1, 0] };
const MOST_ZOOM = 64;

class Viewer {
  constructor(root) {
    this.root = root;
    this.film = JSON.parse(root.querySelector("script").textContent);
    this.unit = this.film.spacing[1] && this.film.spacing[2] ? "µm" : "px";
    this.canvases = Object.fromEntries([...root.querySelectorAll("canvas")].map((each) => [each.dataset.view, each]));
  }

  control(name) {
    return this.root.querySelector(`[name=${name}]`);
  }

  async start() {
    this.cuts = await Promise.all(this.film.cuts.map(Cut.of));
    const { layers } = this.cuts[0];
    this.ranges = layers.map((layer) => layer.ranges.map((range) => [...range]));
    // A deconvolved picture is far brighter than its data, and one scale would hide either.
    const alike = this.ranges[0].every(([low, high], at) => this.ranges[1][at][1] - this.ranges[1][at][0] < 1.3 * (high - low));
    this.control("shared").checked = alike && this.ranges[1].every(([low, high]) => high > low);
    this.listen();
    this.useCut();
    if (this.control("boxes")?.checked) this.visit(0);
    new ResizeObserver(() => this.draw()).observe(this.root);
    this.root.dataset.ready = "";
  }

  useCut() {
    const cut = (this.cut = this.cuts[this.control("cut")?.selectedIndex ?? 0]);
    const [z, y, x] = this.film.spacing;
    const sizes = this.unit === "px" ? [1, 1, 1] : [z ?? x, y, x];
    this.sizes = sizes.map((size, axis) => size * cut.steps[axis]);
    this.extents = this.sizes.map((size, axis) => size * cut.shape[axis]);
    this.place = cut.shape.map((length) => length >> 1);
    this.line = null;
    for (const [name, length] of [["plane", cut.shape[0]], ["time", cut.times.length]]) {
      if (this.control(name)) Object.assign(this.control(name), { max: length - 1, value: name === "plane" ? this.place[0] : 0 });
    }
    this.fit();
    this.showRanges();
    this.repaint();
  }

  fit() {
    this.zoom = 1;
    this.centre = this.extents.map((extent) => extent / 2);
  }

  get channels() {
    const chosen = Number(this.control("channel")?.value ?? 0);
    return chosen < 0 ? [...this.film.channels.keys()] : [chosen];
  }

  get time() {
    return Number(this.control("time")?.value ?? 0);
  }

  range(layer, channel) {
    return this.ranges[this.control("shared").checked ? 1 : layer][channel];
  }

  codes(view, layer, channel) {
    const through = 3 - VIEWS[view][0] - VIEWS[view][1];
    return this.cut.plane(layer, channel, this.time, VIEWS[view], this.control("projection")?.checked ? null : this.place[through]);
  }

  // Whatever changes pixels ends here; what only moves them ends in draw().
  repaint() {
    const { channels, cut } = this;
    this.planes = {};
    this.pictures = {};
    for (const view in this.canvases) {
      this.planes[view] = [0, 1].map((layer) => channels.map((channel) => this.codes(view, layer, channel)));
      this.pictures[view] = this.planes[view].map((planes, layer) => {
        const parts = channels.map((channel, at) => ({
          codes: planes[at],
          levels: cut.layers[layer].levels[channel],
          range: this.range(layer, channel),
          colour: channels.length > 1 ? this.film.channels[channel].colour : "#ffffff",
        }));
        return painted(parts, cut.shape[VIEWS[view][1]], cut.shape[VIEWS[view][0]]);
      });
    }
    const frame = cut.times[this.time];
    const seconds = this.film.time.interval ? `, ${rounded(frame * this.film.time.interval)} s` : "";
    if (this.control("time")) this.control("time").nextElementSibling.textContent = `${frame}${seconds}`;
    if (this.control("plane")) this.control("plane").nextElementSibling.textContent = this.original(0, this.place[0]);
    this.draw();
  }

  original(axis, place) {
    return this.cut.starts[axis] + place * this.cut.steps[axis];
  }

  // One scale for all views, so that they line up and shapes are true.
  layOut() {
    const [depth, height, width] = this.extents;
    const stack = "xz" in this.canvases;
    const [across, down] = [this.root.querySelector(".stage").clientWidth - 6 * stack, Math.max(0.8 * innerHeight, 320)];
    const side = stack ? Math.min(depth, 0.6 * Math.max(height, width)) : 0;
    const scale = Math.min(across / (width + side), down / (height + side));
    this.windows = [Math.max(side * scale, 24), Math.max(height * scale, 24), Math.max(width * scale, 24)].map(Math.floor);
    if (stack) this.windows[2] = Math.min(this.windows[2], across - this.windows[0]);
    this.scale = scale * this.zoom;
    this.centre = this.centre.map((at, axis) => {
      const half = Math.min(this.windows[axis] / this.scale, this.extents[axis]) / 2;
      return clamp(at, half, this.extents[axis] - half);
    });
  }

  onScreen(axis, place) {
    return this.windows[axis] / 2 + (place * this.sizes[axis] - this.centre[axis]) * this.scale;
  }

  inVoxels(axis, position) {
    return ((position - this.windows[axis] / 2) / this.scale + this.centre[axis]) / this.sizes[axis];
  }

  draw() {
    if (!this.root.clientWidth) return;
    this.layOut();
    const divide = (this.control("divide").value / 100) * this.windows[2];
    for (const [view, canvas] of Object.entries(this.canvases)) {
      const [down, across] = VIEWS[view];
      const [width, height] = [this.windows[across], this.windows[down]];
      Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
      Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
      const pen = canvas.getContext("2d");
      pen.scale(devicePixelRatio, devicePixelRatio);
      pen.imageSmoothingEnabled = this.scale * this.sizes[2] * devicePixelRatio < 1;
      const box = [this.onScreen(across, 0), this.onScreen(down, 0), this.extents[across] * this.scale, this.extents[down] * this.scale];
      // The YZ view lies wholly on one side of the divide.
      const split = across === 2 ? divide : this.onScreen(2, this.place[2] + 0.5) < divide ? width : 0;
      this.pictures[view].forEach((picture, layer) => {
        pen.save();
        pen.beginPath();
        pen.rect(layer * split, 0, layer ? width : split, height);
        pen.clip();
        pen.drawImage(picture, ...box);
        pen.restore();
      });
      this.drawMarks(pen, view, split);
    }
    const length = roundBelow(this.windows[2] / this.scale / 4);
    const bar = this.root.querySelector(".bar");
    bar.style.width = `${length * this.scale}px`;
    bar.textContent = lengthText(length, this.unit);
    this.root.querySelectorAll(".tag").forEach((tag, layer) => (tag.hidden = layer ? divide >= this.windows[2] : divide <= 0));
    this.control("divide").style.width = `${this.windows[2]}px`;
    this.root.querySelector(".zoom").textContent = `${rounded(this.zoom)}×`;
    this.showProfile();
  }

  drawMarks(pen, view, split) {
    const [down, across] = VIEWS[view];
    const stroke = (colour, width, [x, y], [toX, toY]) => {
      Object.assign(pen, { strokeStyle: colour, lineWidth: width });
      pen.beginPath();
      pen.moveTo(x, y);
      pen.lineTo(toX, toY);
      pen.stroke();
    };
    const spot = (row, column) => [this.onScreen(across, column), this.onScreen(down, row)];
    const [width, height] = [this.windows[across], this.windows[down]];
    const projected = this.control("projection")?.checked;
    if (split > 0 && split < width) stroke("#fff", 1, [split, 0], [split, height]);
    if ("xz" in this.canvases && !projected) {
      const [x, y] = spot(this.place[down] + 0.5, this.place[across] + 0.5);
      for (const [from, to] of [[[x, 0], [x, 10]], [[x, height - 10], [x, height]], [[0, y], [10, y]], [[width - 10, y], [width, y]]]) {
        stroke("#ffd23f", 2, from, to);
      }
    }
    if (this.line?.view === view) stroke("#3fd8e8", 2, spot(...this.line.from), spot(...this.line.to));
    for (const box of this.control("boxes")?.checked ? this.film.boxes : []) {
      const [first, last] = [0, 1].map((end) => box.start.map((at, axis) => (at + end * box.shape[axis] - this.cut.starts[axis]) / this.cut.steps[axis]));
      const through = 3 - down - across;
      const cutOpen = projected || (first[through] < this.place[through] + 1 && this.place[through] < last[through]);
      if (!cutOpen || box.time !== this.cut.times[this.time] || !this.channels.includes(box.channel)) continue;
      const [[x, y], [toX, toY]] = [spot(first[down], first[across]), spot(last[down], last[across])];
      const colour = getComputedStyle(this.root).getPropertyValue(`--${box.kind}`);
      Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 2, font: "bold 12px sans-serif" });
      pen.strokeRect(x - 1, y - 1, toX - x + 2, toY - y + 2);
      pen.fillText(box.number, x, Math.max(y - 4, 11));
    }
  }

  // Go to one of the boxes that contradict the data.
  visit(number) {
    const { cut } = this;
    const box = this.film.boxes[number];
    this.place = box.start.map((at, axis) => clamp(Math.floor((at + box.shape[axis] / 2 - cut.starts[axis]) / cut.steps[axis]), 0, cut.shape[axis] - 1));
    this.centre = this.place.map((at, axis) => (at + 0.5) * this.sizes[axis]);
    const values = { plane: this.place[0], channel: box.channel, time: cut.times.findLastIndex((time) => time <= box.time) };
    for (const name in values) if (this.control(name)) this.control(name).value = values[name];
    this.visited = number;
    this.showRanges();
    this.repaint();
  }

  // The values of data and result at a point of a view, for each channel that is shown.
  valuesAt(view, row, column) {
    const [height, width] = VIEWS[view].map((axis) => this.cut.shape[axis]);
    const at = clamp(Math.floor(row), 0, height - 1) * width + clamp(Math.floor(column), 0, width - 1);
    return this.planes[view].map((planes, layer) => planes.map((codes, each) => this.cut.value(layer, this.channels[each], codes[at])));
  }

  showProfile() {
    const figure = this.root.querySelector(".profile");
    const { view, from, to } = this.line ?? {};
    figure.hidden = !view || (from[0] === to[0] && from[1] === to[1]);
    if (figure.hidden) return;
    const steps = Math.ceil(Math.max(Math.abs(to[0] - from[0]), Math.abs(to[1] - from[1])));
    const points = Array.from({ length: steps + 1 }, (_, step) => this.valuesAt(view, ...from.map((at, axis) => at + ((to[axis] - at) * step) / steps)));
    const curves = [0, 1].flatMap((layer) =>
      this.channels.map((channel, each) => ({
        style: layer ? "first" : "faint",
        values: points.map((point) => point[layer][each]),
        colour: layer && this.channels.length > 1 && `color-mix(in srgb, ${this.film.channels[channel].colour} 75%, black)`,
      })),
    );
    const length = Math.hypot(...VIEWS[view].map((axis, at) => (to[at] - from[at]) * this.sizes[axis]));
    drawProfile(figure.querySelector("svg"), curves, length, this.unit);
  }

  // The sliders run over a channel's levels, which lie densest where its values do.
  showRanges() {
    const [channel] = this.channels;
    this.root.querySelectorAll(".contrast").forEach((row, layer) => {
      row.hidden = layer === 0 && this.control("shared").checked;
      row.querySelector("b").textContent = layer === 0 ? this.film.reference : this.control("shared").checked ? "Both" : "Result";
      const levels = this.cuts[0].layers[layer].levels[channel];
      row.querySelectorAll("input").forEach((slider, end) => {
        const value = this.ranges[layer][channel][end];
        Object.assign(slider, { max: levels.length - 1, value: levels.findLastIndex((level) => level <= value) });
        slider.nextElementSibling.textContent = rounded(value);
      });
    });
  }

  setRange(layer, end, position) {
    for (const channel of this.channels) {
      const levels = this.cuts[0].layers[layer].levels[channel];
      this.ranges[layer][channel][end] = levels[Math.round(position * (levels.length - 1))];
    }
    this.showRanges();
    this.repaint();
  }

  zoomBy(factor, view = "xy", position = VIEWS[view].map((axis) => this.windows[axis] / 2)) {
    const zoom = clamp(this.zoom * factor, 1, MOST_ZOOM);
    VIEWS[view].forEach((axis, at) => (this.centre[axis] += ((position[at] - this.windows[axis] / 2) / this.scale) * (1 - this.zoom / zoom)));
    this.zoom = zoom;
    this.draw();
  }

  listen() {
    const on = (name, event, action) => this.control(name)?.addEventListener(event, action);
    for (const name of ["channel", "shared", "time", "projection", "boxes"]) on(name, "input", () => (this.showRanges(), this.repaint()));
    on("cut", "input", () => this.useCut());
    on("divide", "input", () => this.draw());
    on("plane", "input", ({ target }) => {
      this.place[0] = Number(target.value);
      this.centre[0] = (this.place[0] + 0.5) * this.sizes[0];
      this.repaint();
    });
    on("in", "click", () => this.zoomBy(2));
    on("out", "click", () => this.zoomBy(0.5));
    on("fit", "click", () => (this.fit(), this.draw()));
    on("line", "input", () => ((this.line = null), this.draw()));
    on("next", "click", () => {
      this.control("boxes").checked = true;
      this.visit(((this.visited ?? -1) + 1) % this.film.boxes.length);
    });
    this.root.querySelectorAll(".contrast").forEach((row, layer) =>
      row.querySelectorAll("input").forEach((slider, end) => slider.addEventListener("input", () => this.setRange(layer, end, slider.value / (Number(slider.max) || 1)))),
    );
    for (const view in this.canvases) followPointers(this, view);
  }
}
