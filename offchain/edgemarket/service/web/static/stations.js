// Which stations a bid accepts: picked by a place on the map, or one by one from a list.

import { fullness, load } from "./demand.js";
import { bar, byId, field, html, numberCell, onPress, setText, update } from "./dom.js";
import { MOST_STATIONS, isPlaced, stationsNear } from "./geography.js";
import { StationMap } from "./map.js";
import { state } from "./state.js";
import { RESOURCES } from "./types.js";
import { count } from "./words.js";

/** @import {Place} from "./geography.js" */
/** @import {Station} from "./types.js" */

const MOST_ROWS = 40;

/** @type {Set<string>} */
let chosen = new Set();
/** @type {Place | null} */
let place = null;
/** The stations that head the list. Ticking one does not change them, so that no row jumps. */
let first = new Set();
/** @type {StationMap} */
let map;
let onChange = () => {};

/** In the market's own order, which says less about the place than nearest first would. */
export const chosenStations = () => state.market.stations.filter(({ id }) => chosen.has(id));

/** Whether a bid that names no station could go unserved for that reason. */
export const mustChoose = () => state.market.stations.some((each) => each.radius_km !== null);

/** @param {() => void} changed */
export function startStations(changed) {
  map = new StationMap(pick);
  onPress("locate", locate);
  onPress("clear-stations", () => choose([], null));
  field("station-search").addEventListener("input", showList);
  byId("station-rows").addEventListener("change", ({ target }) => {
    const { value, checked } = /** @type {HTMLInputElement} */ (target);
    if (checked && chosen.size >= MOST_STATIONS) {
      showList();
      setText("chosen", `A bid can name at most ${MOST_STATIONS} stations. Untick one first.`);
      return;
    }
    choose(checked ? [...chosen, value] : [...chosen].filter((id) => id !== value), null);
  });

  const { stations, trial_accounts: isTrial } = state.market;
  const placed = stations.filter(isPlaced);
  byId("station-list").toggleAttribute("open", !placed.length);
  // Only where the money is not real is it harmless to guess where the user is.
  if (isTrial && placed.length) pick(besideRoomiest(placed), "This place is an example. ");
  else choose([], null);
  onChange = changed;
}

/** A place in reach of the emptiest station. @param {(Station & Place)[]} placed */
function besideRoomiest(placed) {
  const best = placed.reduce((one, other) => (fullness(other) < fullness(one) ? other : one));
  const middle = (/** @type {keyof Place} */ axis) =>
    placed.reduce((sum, each) => sum + each[axis], 0) / placed.length;
  const candidates = [0.5, 0.3, 0.15, 0.05].map((share) => ({
    latitude: best.latitude + share * (middle("latitude") - best.latitude),
    longitude: best.longitude + share * (middle("longitude") - best.longitude),
  }));
  return candidates.find((each) => stationsNear(placed, each).includes(best)) ?? best;
}

/** @param {Place} picked */
function pick(picked, preface = "") {
  first = new Set(stationsNear(state.market.stations, picked).map(({ id }) => id));
  choose([...first], picked, preface);
}

/** @param {string[]} ids @param {Place | null} at */
function choose(ids, at, preface = "") {
  [chosen, place] = [new Set(ids), at];
  setText("chosen", preface + choiceInWords());
  showStations();
  onChange();
}

function choiceInWords() {
  const ids = chosenStations().map(({ id }) => id);
  if (ids.length) return `Your bid accepts ${count(ids.length, "station")}: ${ids.join(", ")}.`;
  if (place) return "No station reaches that place. Pick one inside the shaded area.";
  return mustChoose()
    ? "No station is chosen yet."
    : "None is chosen, so any station may serve you.";
}

function locate() {
  setText("chosen", "Asking your browser where you are…");
  navigator.geolocation.getCurrentPosition(
    ({ coords: { latitude, longitude } }) => pick({ latitude, longitude }),
    () => setText("chosen", `Your browser did not give your location. ${choiceInWords()}`),
    { timeout: 20_000 },
  );
}

export function showStations() {
  const stillListed = chosenStations().map(({ id }) => id);
  if (stillListed.length < chosen.size) return choose(stillListed, place);
  const placed = state.market.stations.filter(isPlaced);
  byId("map-part").hidden = !placed.length;
  byId("privacy-place").hidden = !placed.length;
  setText("where-title", placed.length ? "Where are you?" : "Which stations may serve you?");
  map.show(placed, chosen, place);
  showList();
}

function showList() {
  const { stations } = state.market;
  const sought = field("station-search").value.trim().toLowerCase();
  const found = stations.filter(({ id }) => id.toLowerCase().includes(sought));
  found.sort((one, other) => +first.has(other.id) - +first.has(one.id));
  update(byId("station-rows"), found.slice(0, MOST_ROWS).map(row));
  for (const box of byId("station-rows").querySelectorAll("input")) {
    box.checked = chosen.has(box.value);
  }
  const shown = `${Math.min(found.length, MOST_ROWS)} of ${count(stations.length, "station")}`;
  const hint = found.length > MOST_ROWS ? " Search by name to find the others." : "";
  setText("station-count", `Showing ${shown}.${hint}`);
}

/** @param {Station} station */
function row(station) {
  const box = html("input", { type: "checkbox", value: station.id });
  const name = html("label", {}, box, html("bdi", { class: "name" }, station.id));
  const loads = RESOURCES.map((each) => {
    const share = load(station, each);
    return html("td", { class: "load" }, `${Math.round(100 * share)}% sold`, bar(share, each));
  });
  const heading = html("th", { scope: "row" }, name);
  return html("tr", { "data-key": station.id }, heading, numberCell(`${station.users}`), ...loads);
}
