// The chart of the values along a line.

// Each of `curves` has a style and values at even steps from 0 to `length`.
function drawProfile(svg, curves, length, unit) {
  const [width, height, left, bottom] = [Math.max(svg.clientWidth, 280), 210, 56, 34];
  const known = curves.flatMap((curve) => curve.values).filter(Number.isFinite);
  const low = known.reduce((one, other) => Math.min(one, other), known[0] ?? 0);
  const span = known.reduce((one, other) => Math.max(one, other), low) - low || 1;
  const x = (distance) => left + ((width - left - 14) * distance) / length;
  const y = (value) => 8 + (height - bottom - 8) * (1 - (value - low) / span);
  const add = (name, attributes, text) => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, name));
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text ?? "";
  };
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const rise = roundBelow(span / 3);
  for (let step = Math.ceil(low / rise); step * rise <= low + span; step++) {
    add("line", { class: "grid", x1: left, x2: x(length), y1: y(step * rise), y2: y(step * rise) });
    add("text", { class: "end", x: left - 6, y: y(step * rise) + 4 }, +(step * rise).toPrecision(6));
  }
  const run = roundBelow(length / (width > 500 ? 5 : 2.5));
  for (let step = 0; step * run <= length; step++) add("text", { x: x(step * run), y: height - 18 }, rounded(step * run));
  add("text", { x: (left + width) / 2, y: height - 2 }, `Distance, ${unit}`);
  for (const { style, values, colour } of curves) {
    const points = values.map((value, at) => Number.isFinite(value) && `${x((length * at) / (values.length - 1))},${y(value)}`);
    add("polyline", { class: style, points: points.filter(Boolean).join(" "), style: colour ? `--line:${colour}` : "" });
  }
}
