// Mouse and fingers on one view: drag to pan or to draw a line, click to cut there, wheel or pinch to zoom.

// A pointer that has moved fewer pixels than this has clicked.
const CLICK = 4;

function followPointers(viewer, view) {
  const canvas = viewer.canvases[view];
  const axes = VIEWS[view];
  const held = new Map();
  let travelled = 0;
  let drawing = false;
  const position = (event) => {
    const box = canvas.getBoundingClientRect();
    return [event.clientY - box.top, event.clientX - box.left];
  };
  const voxel = (at) => axes.map((axis, each) => clamp(viewer.inVoxels(axis, at[each]), 0, viewer.cut.shape[axis] - 0.001));
  const apart = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);

  canvas.addEventListener("wheel", (event) => {
    // At the whole picture, scrolling on belongs to the page.
    if (viewer.zoom === 1 && event.deltaY > 0) return;
    event.preventDefault();
    viewer.zoomBy(2 ** clamp(-event.deltaY / (event.deltaMode ? 6 : 240), -1, 1), view, position(event));
  }, { passive: false });

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    held.set(event.pointerId, position(event));
    travelled = 0;
    drawing = held.size === 1 && (event.shiftKey || viewer.control("line").checked);
    if (drawing) viewer.line = { view, from: voxel(position(event)), to: voxel(position(event)) };
  });

  canvas.addEventListener("pointermove", (event) => {
    const [now, before] = [position(event), held.get(event.pointerId)];
    const [data, result] = viewer.valuesAt(view, ...voxel(now)).map((values) => values.map(rounded).join(", "));
    const place = voxel(now).map((at, each) => `${"zyx"[axes[each]]} ${viewer.original(axes[each], Math.floor(at))}`);
    viewer.root.querySelector(".readout").textContent = `${place.join(", ")}: ${viewer.film.reference.toLowerCase()} ${data}; result ${result}`;
    if (!before) return;
    held.set(event.pointerId, now);
    travelled += apart(now, before);
    const other = [...held].find(([id]) => id !== event.pointerId)?.[1];
    if (other) return viewer.zoomBy(apart(now, other) / (apart(before, other) || 1), view, other);
    if (drawing) viewer.line.to = voxel(now);
    else axes.forEach((axis, each) => (viewer.centre[axis] -= (now[each] - before[each]) / viewer.scale));
    viewer.draw();
  });

  canvas.addEventListener("pointercancel", (event) => held.delete(event.pointerId));
  canvas.addEventListener("pointerup", (event) => {
    if (!held.delete(event.pointerId) || drawing || travelled >= CLICK || !viewer.control("plane")) return;
    voxel(position(event)).forEach((at, each) => (viewer.place[axes[each]] = Math.floor(at)));
    viewer.control("plane").value = viewer.place[0];
    viewer.repaint();
  });
}
