// The map of stations, on which a place is picked by pointer or with the arrow keys.

import { fullness, load } from "./demand.js";
import { byId, enable, onPress, svg } from "./dom.js";
import { projection } from "./geography.js";
import { RESOURCES } from "./types.js";

/** @import {Place, PlacedStation} from "./geography.js" */
/** @typedef {{x: number, y: number}} Point */

const MOST_GAUGES = 60; // With more stations in view, each is a dot.
const MOST_ZOOM = 256;
const KEY_STEP = 16;
/** @type {Record<string, number[]>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class StationMap {
  #frame = byId("map");
  #zoom = 1;
  /** The middle of the view in km; null for the middle of the stations. @type {Point | null} */
  #centre = null;
  /** @type {PlacedStation[]} */
  #stations = [];
  /** @type {Set<string>} */
  #chosen = new Set();
  /** @type {Place | null} */
  #place = null;
  #onPick;

  /** @param {(place: Place) => void} onPick */
  constructor(onPick) {
    this.#onPick = onPick;
    new ResizeObserver(() => this.#draw()).observe(this.#frame);
    onPress("zoom-in", () => this.#zoomBy(2));
    onPress("zoom-out", () => this.#zoomBy(0.5));
    this.#frame.addEventListener("keydown", (event) => this.#onKey(event));
    this.#followPointer();
  }

  /** @param {PlacedStation[]} stations @param {Set<string>} chosen @param {Place | null} place */
  show(stations, chosen, place) {
    [this.#stations, this.#chosen, this.#place] = [stations, chosen, place];
    this.#draw();
  }

  /** How places and pixels correspond at present. */
  #view() {
    const { clientWidth: width, clientHeight: height } = this.#frame;
    const flat = projection(this.#stations);
    const points = this.#stations.map(flat.point);
    const reach = Math.min(...this.#stations.map((each) => each.radius_km ?? Infinity));
    const [across, down] = /** @type {const} */ (["x", "y"]).map((axis) => {
      const values = points.map((point) => point[axis]);
      const [low, high] = [Math.min(...values), Math.max(...values)];
      const span = high - low + (reach < Infinity ? reach : 0);
      return { middle: (low + high) / 2, span: span || 0.1 };
    });
    const fit = 0.86 * Math.min(width / across.span, height / down.span);
    const scale = fit * this.#zoom;
    const centre = this.#centre ?? { x: across.middle, y: down.middle };
    /** @param {Place} place */
    function pixel(place) {
      const { x, y } = flat.point(place);
      return { x: width / 2 + (x - centre.x) * scale, y: height / 2 + (y - centre.y) * scale };
    }
    /** @param {number} x @param {number} y */
    const place = (x, y) =>
      flat.place(centre.x + (x - width / 2) / scale, centre.y + (y - height / 2) / scale);
    /** @param {Point} point */
    const holds = ({ x, y }, slack = 0) =>
      x >= -slack && x <= width + slack && y >= -slack && y <= height + slack;
    return { width, height, scale, centre, flat, pixel, place, holds };
  }

  #followPointer() {
    /** @type {{x: number, y: number, centre: Point, scale: number, hasMoved: boolean} | null} */
    let drag = null;
    this.#frame.addEventListener("pointerdown", ({ clientX: x, clientY: y }) => {
      const { centre, scale } = this.#view();
      drag = { x, y, centre, scale, hasMoved: false };
    });
    this.#frame.addEventListener("pointermove", (event) => {
      if (!drag || !event.buttons || this.#zoom === 1) return;
      const [x, y] = [event.clientX - drag.x, event.clientY - drag.y];
      drag.hasMoved ||= Math.hypot(x, y) > 6;
      if (!drag.hasMoved) return;
      this.#centre = { x: drag.centre.x - x / drag.scale, y: drag.centre.y - y / drag.scale };
      this.#draw();
    });
    this.#frame.addEventListener("click", (event) => {
      const { left, top } = this.#frame.getBoundingClientRect();
      const place = this.#view().place(event.clientX - left, event.clientY - top);
      if (!drag?.hasMoved) this.#onPick(place);
      drag = null;
    });
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === "+" || event.key === "=") this.#zoomBy(2);
    if (event.key === "-") this.#zoomBy(0.5);
    if (!(event.key in ARROWS)) return;
    event.preventDefault();
    const view = this.#view();
    const from = this.#place ? view.pixel(this.#place) : { x: view.width / 2, y: view.height / 2 };
    const step = KEY_STEP * (event.shiftKey ? 4 : 1);
    const [x, y] = ARROWS[event.key].map((direction) => direction * step);
    const place = view.place(from.x + x, from.y + y);
    if (!view.holds(view.pixel(place), -KEY_STEP)) this.#centre = view.flat.point(place);
    this.#onPick(place);
  }

  /** @param {number} factor */
  #zoomBy(factor) {
    this.#zoom = Math.min(MOST_ZOOM, Math.max(1, this.#zoom * factor));
    const view = this.#view();
    if (this.#zoom === 1) this.#centre = null;
    else if (this.#place) this.#centre = view.flat.point(this.#place);
    this.#draw();
  }

  #draw() {
    if (!this.#stations.length || !this.#frame.clientWidth) return;
    const view = this.#view();
    const all = this.#stations.map((station) => ({
      station,
      ...view.pixel(station),
      r: (station.radius_km ?? 0) * view.scale,
      isChosen: this.#chosen.has(station.id),
    }));
    const seen = all.filter((each) => view.holds(each, 20));
    seen.sort((one, other) => +one.isChosen - +other.isChosen); // The chosen ones go on top.
    const isCrowded = seen.length > MOST_GAUGES;
    const dotRadius = Math.min(5, Math.sqrt((view.width * view.height) / seen.length) / 5);
    const covering = all.filter((each) => each.r && view.holds(each, each.r));
    const disc = (/** @type {Point & {r: number}} */ { x, y, r }) =>
      svg("circle", { cx: x, cy: y, r });
    const pin = this.#place && view.pixel(this.#place);
    const chosen = all.filter((each) => each.isChosen);
    const links = pin ? chosen.map(({ x, y }) => `M${pin.x} ${pin.y}L${x} ${y}`) : [];

    const drawing = svg(
      "svg",
      { viewBox: `0 0 ${view.width} ${view.height}`, "aria-hidden": "true" },
      svg("g", { class: isCrowded ? "coverage" : "coverage few" }, ...covering.map(disc)),
      svg("g", { class: "reach" }, ...covering.filter((each) => each.isChosen).map(disc)),
      svg("path", { class: "links", d: links.join("") }),
      ...seen.map((each) => (isCrowded ? dot(each, dotRadius) : gauge(each))),
      ...(isCrowded ? [] : labels(seen, pin)),
      pin && marker(pin),
      scaleBar(view.scale),
    );
    this.#frame.replaceChildren(drawing);
    this.#frame.classList.toggle("zoomed", this.#zoom > 1);
    byId("map-legend").classList.toggle("crowded", isCrowded);
    enable("zoom-in", this.#zoom < MOST_ZOOM);
    enable("zoom-out", this.#zoom > 1);
  }
}

/** @typedef {Point & {station: PlacedStation, isChosen: boolean}} Site */

/** A station as two columns, filled by its loads. @param {Site} site */
function gauge({ station, x, y, isChosen }) {
  const columns = RESOURCES.flatMap((name, index) => {
    const column = { x: -7 + 8 * index, width: 6, rx: 1 };
    const height = 16 * Math.min(1, load(station, name));
    return [
      svg("rect", { ...column, class: "empty", y: -8, height: 16 }),
      svg("rect", { ...column, class: name, y: 8 - height, height }),
    ];
  });
  return svg(
    "g",
    { class: isChosen ? "site chosen" : "site", transform: `translate(${x} ${y})` },
    svg("rect", { class: "case", x: -11, y: -12, width: 22, height: 24, rx: 5 }),
    ...columns,
  );
}

/** @param {Site} site @param {number} radius */
function dot({ station, x, y, isChosen }, radius) {
  const level = fullness(station) > 0.85 ? "full" : fullness(station) > 0.4 ? "busy" : "quiet";
  const names = `site dot ${level}${isChosen ? " chosen" : ""}`;
  return svg("circle", { class: names, cx: x, cy: y, r: isChosen ? radius + 2 : radius });
}

/**
 * The stations' names, leaving out any that would cover something.
 * @param {Site[]} sites @param {Point | null} pin
 */
function labels(sites, pin) {
  const taken = sites.map(({ x, y }) => ({ x, y, halfWidth: 11, halfHeight: 12 }));
  if (pin) taken.push({ x: pin.x, y: pin.y - 15, halfWidth: 10, halfHeight: 15 });
  return sites.toReversed().map(({ station, x, y }) => {
    const letters = [...station.id];
    const name = letters.length > 16 ? `${letters.slice(0, 15).join("")}…` : station.id;
    const size = { halfWidth: 3.4 * name.length, halfHeight: 7 };
    const spot = [21, -21]
      .map((shift) => ({ x, y: y + shift, ...size }))
      .find((box) =>
        taken.every(
          (other) =>
            Math.abs(other.x - box.x) > other.halfWidth + box.halfWidth ||
            Math.abs(other.y - box.y) > other.halfHeight + box.halfHeight,
        ),
      );
    if (spot) taken.push(spot);
    return spot && svg("text", { class: "name", x, y: spot.y + 4 }, name);
  });
}

/** @param {Point} point */
function marker({ x, y }) {
  return svg(
    "g",
    { class: "pin", transform: `translate(${x} ${y})` },
    svg("path", { d: "M0 0C-3-7-10-12-10-20a10 10 0 0 1 20 0C10-12 3-7 0 0Z" }),
    svg("circle", { cy: -20, r: 3.5 }),
  );
}

/** @param {number} scale Pixels for each km. */
function scaleBar(scale) {
  const power = 10 ** Math.floor(Math.log10(100 / scale));
  const km = power * ([5, 2].find((each) => each * power * scale <= 100) ?? 1);
  const length = km < 1 ? `${+(1000 * km).toPrecision(1)} m` : `${km} km`;
  return svg(
    "g",
    { class: "scale", transform: "translate(12 20)" },
    svg("path", { d: `M0 -5V0H${km * scale}V-5` }),
    svg("text", { x: km * scale + 6 }, length),
  );
}
