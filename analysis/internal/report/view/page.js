"use strict";
// Hover values and copy buttons. The charts themselves are drawn without script.
const box = document.getElementById("hover");
const cursor = element("div", "cursor");

function element(tag, className, text) {
  return Object.assign(document.createElement(tag), { className, textContent: text ?? "" });
}

function fillBox(hover, point) {
  box.replaceChildren(element("b", "", hover.captions[point]));
  for (const row of hover.rows.filter((row) => row.values[point])) {
    const swatch = element("i", "swatch");
    swatch.style.background = row.color;
    const line = element("p", "");
    line.append(swatch, row.name, element("span", "", row.values[point]));
    box.append(line);
  }
  box.hidden = false;
}

function placeBox(x, y) {
  const gap = 14;
  const fitsRight = x + gap + box.offsetWidth < document.documentElement.clientWidth;
  box.style.left = Math.max(4, fitsRight ? x + gap : x - gap - box.offsetWidth) + "px";
  box.style.top = Math.max(4, Math.min(y, innerHeight - box.offsetHeight - 4)) + "px";
}

function hide() {
  box.hidden = true;
  cursor.remove();
}

for (const chart of document.querySelectorAll(".chart")) {
  const hover = JSON.parse(chart.querySelector("script").textContent);
  let point = -1;

  // choose is given each point's place on the screen and returns one's index.
  const show = (choose) => {
    const picture = [...chart.querySelectorAll(".picture")].find((p) => p.offsetParent);
    const frame = picture.getBoundingClientRect();
    const { at, top, bottom } = picture.dataset;
    const places = JSON.parse(at).map((x) => frame.left + (frame.width * x) / 1000);
    point = Math.max(0, Math.min(choose(places), places.length - 1));
    cursor.style.cssText = `left:${places[point] - frame.left}px;top:${top / 10}%;height:${(bottom - top) / 10}%`;
    picture.append(cursor);
    fillBox(hover, point);
    placeBox(places[point], frame.top + (frame.height * top) / 1000);
  };
  const follow = (event) =>
    show((places) => {
      const distances = places.map((x) => Math.abs(x - event.clientX));
      return distances.indexOf(Math.min(...distances));
    });

  chart.addEventListener("pointerdown", follow);
  chart.addEventListener("pointermove", follow);
  chart.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hide());
  chart.addEventListener("blur", hide);
  chart.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) {
      event.preventDefault();
      show(() => point + step);
    }
  });
}
addEventListener("scroll", hide, { passive: true });

for (const button of document.querySelectorAll(".line button")) {
  button.addEventListener("click", async () => {
    const code = button.previousElementSibling;
    try {
      await navigator.clipboard.writeText(code.textContent);
      button.textContent = "Copied";
    } catch {
      // Pages served over plain HTTP have no clipboard.
      getSelection().selectAllChildren(code);
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 1500);
  });
}
