// Builds and updates elements. Text from anyone else only ever becomes a text node.

/** @typedef {Record<string, string | number | boolean | null | undefined>} Attributes */
/** @typedef {Node | string | null | false | undefined} Child */

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @param {string} tag @param {Attributes} [attributes] @param {Child[]} children */
export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Attributes} [attributes] @param {Child[]} children */
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * @template {Element} T
 * @param {T} element @param {Attributes} attributes @param {Child[]} children
 */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === true) element.setAttribute(name, "");
    else if (typeof value === "string" || typeof value === "number")
      element.setAttribute(name, String(value));
  }
  for (const child of children) if (child) element.append(child);
  return element;
}

/**
 * Writes text only if it differs, since a screen reader announces every write to a live region.
 * @param {string} id @param {string} text
 */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/**
 * Shows a sentence in a notice, which takes no room while it is empty.
 * @param {string} id @param {string} text @param {"note" | "good" | "bad" | "busy"} [tone]
 */
export function say(id, text, tone = "note") {
  setText(id, text);
  byId(id).dataset.tone = tone;
}

/**
 * Switches a button off without `disabled`, which would drop the keyboard's focus.
 * @param {string} id @param {boolean} isOn
 */
export const enable = (id, isOn) => byId(id).setAttribute("aria-disabled", String(!isOn));

/** @param {string} id @param {() => unknown} action */
export function onPress(id, action) {
  byId(id).addEventListener("click", () => byId(id).ariaDisabled === "true" || action());
}

/**
 * Makes an element's children like these, changing only what differs, so that focus, selection and
 * a screen reader's place survive. Children with a `data-key` are matched by it.
 * @param {Element} parent @param {Node[]} wanted
 */
export function update(parent, wanted) {
  const before = new Map([...parent.childNodes].map((node, index) => [keyOf(node, index), node]));
  const after = wanted.map((node, index) => {
    const old = before.get(keyOf(node, index));
    before.delete(keyOf(node, index));
    return old ? updated(old, node) : node;
  });
  for (const node of before.values()) {
    if (node.contains(document.activeElement)) after.push(node);
    else node.remove();
  }
  // The focused node stays where it is, since moving it would drop the focus.
  /** @type {Node | null} */
  let next = null;
  for (const node of after.reverse()) {
    const isPlaced = node.parentNode === parent && node.nextSibling === next;
    if (!isPlaced && !node.contains(document.activeElement)) parent.insertBefore(node, next);
    next = node;
  }
}

/** @param {Node} node @param {number} index */
function keyOf(node, index) {
  const key = node instanceof Element ? node.getAttribute("data-key") : null;
  return key === null ? `${node.nodeName} ${index}` : `key ${key}`;
}

/** @param {Node} old @param {Node} wanted */
function updated(old, wanted) {
  if (old.isEqualNode(wanted)) return old;
  if (old instanceof Element && wanted instanceof Element) {
    for (const name of old.getAttributeNames()) {
      if (!wanted.hasAttribute(name)) old.removeAttribute(name);
    }
    for (const { name, value } of wanted.attributes) old.setAttribute(name, value);
    update(old, [...wanted.childNodes]);
  } else {
    old.nodeValue = wanted.nodeValue;
  }
  return old;
}

/** A thin bar, filled to a share from 0 to 1. @param {number} share @param {string} tone */
export function bar(share, tone) {
  const width = `${(100 * Math.min(1, Math.max(0, share || 0))).toFixed(1)}%`;
  const fill = svg("rect", { width, height: "100%", rx: 3 });
  return svg("svg", { class: `track ${tone}`, "aria-hidden": "true" }, fill);
}

/** @param {Child[]} children */
export const numberCell = (...children) => html("td", { class: "number" }, ...children);
