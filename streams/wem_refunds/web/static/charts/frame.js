// What every chart has: a drawing that follows its width, a legend and a read-out.

import { el, present, svg } from "../dom.js";

// `paint` is given the width, and gives the shapes. `painted` runs after it.
export function frame(label, height, paint, painted) {
  const drawing = svg("svg", { height, width: "100%", "aria-hidden": "true" }), tip = el("div", { class: "tip", hidden: true });
  const holder = el("div", { class: "chart", role: "group", "aria-roledescription": "chart", "aria-label": label, tabindex: 0 }, drawing, tip);
  const repaint = () => holder.clientWidth && (drawing.replaceChildren(...present([paint(holder.clientWidth)])), painted());
  new ResizeObserver(repaint).observe(holder);
  // Only what the keyboard points at is read out.
  holder.addEventListener("keydown", () => tip.setAttribute("aria-live", "polite"));

  // Each line is [key, name, value].
  function readOut(x, y, title, lines) {
    tip.replaceChildren(el("b", null, title), ...lines.map(([key, name, value]) => el("div", null, key, el("span", null, name), el("b", null, value))));
    tip.hidden = false;
    const left = x + 14 + tip.offsetWidth > holder.clientWidth ? x - 14 - tip.offsetWidth : x + 14;
    Object.assign(tip.style, { left: `${Math.max(0, left)}px`, top: `${y}px` });
  }

  const pointOf = ({ clientX, clientY }) => {
    const box = drawing.getBoundingClientRect();
    return [clientX - box.left, clientY - box.top];
  };
  return { holder, repaint, readOut, pointOf, hideReadOut: () => (tip.hidden = true) };
}

export const key = (classes) => el("i", { class: `key ${classes}` });
// Each entry is [the classes of its key, its name].
export const legend = (entries, ...more) => el("div", { class: "legend" }, entries.map(([classes, name]) => el("span", null, key(classes), name)), more);
