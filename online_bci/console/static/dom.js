// Building elements. Whatever is passed as a child becomes text, never markup.

export const byId = (id) => document.getElementById(id);

export const isShown = (element) => element.getClientRects().length > 0;

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.filter((child) => child != null && child !== false));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Set an element's text only if it differs, so that screen readers do not repeat it. */
export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Show a message, or hide the element if there is none. */
export function notify(element, text) {
  element.hidden = !text;
  say(element, text || "");
}

const drawn = new WeakMap();

/** Rebuild an element's children when `key` changes, and keep the keyboard's focus. */
export function redraw(element, key, children) {
  const text = JSON.stringify(key);
  if (drawn.get(element) === text) return;
  drawn.set(element, text);
  const focused = element.contains(document.activeElement) && document.activeElement.dataset.key;
  element.replaceChildren(...children());
  [...element.querySelectorAll("[data-key]")].find((each) => each.dataset.key === focused)?.focus();
}

export const named = (name, detail) => html("span", { class: "named" }, name, html("small", {}, detail));

export const figure = (value, caption) => html("div", {}, html("b", {}, value), html("small", {}, caption));

/** A canvas's context, cleared and scaled so that one unit is one CSS pixel. */
export function freshCanvas(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `12px ${getComputedStyle(canvas).fontFamily}`;
  pen.textBaseline = "middle";
  return { pen, width, height };
}
