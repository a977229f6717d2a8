"use strict";

// Pieces of a file, and views of a piece: a list and a slider that both choose which one is shown.
for (const group of document.querySelectorAll("[data-choices]")) {
  const picker = group.querySelector(":scope > .controls .picker");
  const stepper = group.querySelector(":scope > .controls .stepper");
  if (!picker) continue;
  const choose = (chosen) => {
    picker.selectedIndex = stepper.value = chosen;
    group.querySelectorAll(":scope > .choice").forEach((choice, index) => (choice.hidden = index !== chosen));
  };
  picker.addEventListener("change", () => choose(picker.selectedIndex));
  stepper.addEventListener("input", () => choose(Number(stepper.value)));
  choose(picker.selectedIndex);
}

// The divide stays where it is from one plane to the next.
for (const file of document.querySelectorAll(".file")) {
  const sliders = file.querySelectorAll(".compare input");
  for (const slider of sliders) {
    slider.addEventListener("input", () => {
      file.style.setProperty("--divide", `${slider.value}%`);
      sliders.forEach((other) => (other.value = slider.value));
    });
  }
}

// A batch shows one file at a time: the one that the address names, or else the first.
function showFile() {
  const files = [...document.querySelectorAll(".file")];
  const shown = files.find((file) => `#${file.id}` === location.hash) ?? files[0];
  files.forEach((file) => (file.hidden = file !== shown));
  for (const link of document.querySelectorAll("nav a")) {
    link.closest("tr").classList.toggle("current", link.hash === `#${shown.id}`);
  }
}
addEventListener("hashchange", showFile);
showFile();
