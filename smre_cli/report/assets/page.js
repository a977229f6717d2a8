// The page as a whole: which file is shown, and which of its pieces.

for (const picker of document.querySelectorAll(".picker")) {
  const pieces = picker.closest(".file").querySelectorAll(".piece");
  picker.addEventListener("change", () => pieces.forEach((piece, index) => (piece.hidden = index !== picker.selectedIndex)));
}

// A batch shows one file at a time: the one that the address names, or else the first.
const started = new Set();
function showFile() {
  const files = [...document.querySelectorAll(".file")];
  const shown = files.find((file) => `#${file.id}` === location.hash) ?? files[0];
  files.forEach((file) => (file.hidden = file !== shown));
  for (const link of document.querySelectorAll("nav a")) {
    link.closest("tr").classList.toggle("current", link.hash === `#${shown.id}`);
  }
  const viewer = shown?.querySelector(".viewer");
  if (viewer && !started.has(viewer)) {
    started.add(viewer);
    new Viewer(viewer).start();
  }
}
addEventListener("hashchange", showFile);
showFile();
