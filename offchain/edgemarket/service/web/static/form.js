// The fields of a bid: fills them with a suggestion, and reads them into the API's terms.

import { coefficientsFor, suggestion } from "./demand.js";
import { byId, field } from "./dom.js";
import { decimalText, toUnits } from "./money.js";
import { Problem } from "./problems.js";
import { now, openRound, state } from "./state.js";
import { chosenStations, mustChoose } from "./stations.js";
import { RESOURCES } from "./types.js";
import { duration, exactMoney } from "./words.js";

/** @import {Bid, Coefficients, Pair} from "./types.js" */

const COEFFICIENTS = /** @type {const} */ (["alpha", "beta", "signal", "interference"]);

/** Something to correct in the field with this id. */
export class FieldProblem extends Problem {
  /** @param {string} id @param {string} message */
  constructor(id, message) {
    super(message);
    this.id = id;
  }
}

export function suggest() {
  const chosen = chosenStations();
  const start = suggestion(state.market, chosen.length ? chosen : state.market.stations);
  for (const name of RESOURCES) {
    field(`want-${name}`).value = start[name].amount;
    field(`at-${name}`).value = start[name].price;
  }
  field("budget").value = start.budget;
  field("allowance").value = start.allowance;
}

/** Lets the user edit either the amounts wanted or the raw coefficients. */
export function showMode() {
  const isRaw = field("raw").checked;
  byId("wishes").toggleAttribute("disabled", isRaw);
  for (const name of [...COEFFICIENTS, "gamma"]) field(name).readOnly = !isRaw;
  if (!isRaw) field("gamma").value = "";
}

/** Throws a FieldProblem for the first field that is wrong. @returns {Bid} */
export function readBid() {
  const preferences = field("raw").checked ? rawPreferences() : derivedPreferences();
  const { market } = state;
  const [budget, allowance] = [sum("budget"), sum("allowance")];
  if (budget.units < toUnits(market.terms.minimum_budget, market.decimals)) {
    const least = exactMoney(market, market.terms.minimum_budget);
    throw new FieldProblem("budget", `The most to pay a round must be at least ${least}.`);
  }
  if (allowance.units < budget.units) {
    const least = exactMoney(market, budget.coins);
    throw new FieldProblem("allowance", `The most to pay in all must cover one round: ${least}.`);
  }
  const station = chosenStations().map(({ id }) => id);
  return { ...preferences, budget: budget.coins, allowance: allowance.coins, station, ...end() };
}

/** @param {Bid} bid */
export function requireStations(bid) {
  if (bid.station.length || !mustChoose()) return;
  const id = byId("map-part").hidden ? "station-search" : "map";
  throw new FieldProblem(id, "Pick a place that a station reaches, or choose from the list.");
}

function derivedPreferences() {
  /** @type {(read: (name: string) => number) => Pair} */
  const pair = (read) => ({ rendering: read("rendering"), bandwidth: read("bandwidth") });
  const amounts = pair((name) => Number(decimal(`want-${name}`)));
  const prices = pair((name) => positive(`at-${name}`, Number(decimal(`at-${name}`))));
  if (!amounts.rendering && !amounts.bandwidth) {
    throw new FieldProblem("want-rendering", "Ask for some rendering, some bandwidth, or both.");
  }
  const coefficients = coefficientsFor(amounts, prices, state.market.terms);
  for (const name of COEFFICIENTS) field(name).value = String(coefficients[name]);
  return coefficients;
}

/** @returns {Coefficients | {gamma: number}} */
function rawPreferences() {
  if (field("gamma").value.trim()) {
    if (real("gamma") > 1) throw new FieldProblem("gamma", "Gamma is a share, from 0 to 1.");
    return { gamma: real("gamma") };
  }
  const [alpha, beta, signal, interference] = COEFFICIENTS.map(real);
  return { alpha, beta, signal, interference: positive("interference", interference) };
}

function end() {
  const seconds = Number(field("until").value);
  if (!seconds) return {};
  const least = openRound().end - now();
  if (seconds < least) {
    throw new FieldProblem(
      "until",
      `Choose a later end: the next round ends in ${duration(least)}.`,
    );
  }
  return { until: now() + seconds };
}

/** @param {string} id */
const nameOf = (id) => field(id).dataset.name ?? id;

/** @param {string} id */
function decimal(id) {
  const text = decimalText(field(id).value);
  if (text !== null) return text;
  throw new FieldProblem(id, `Give ${nameOf(id)} as a plain number, such as 1200 or 0.5.`);
}

/** A number that may have an exponent. @param {string} id */
function real(id) {
  const text = field(id).value.trim();
  return Number(/^\d+(\.\d+)?e[-+]?\d{1,2}$/i.test(text) ? text : decimal(id));
}

/** @param {string} id @param {number} value */
function positive(id, value) {
  if (value > 0) return value;
  throw new FieldProblem(id, `Give more than 0 for ${nameOf(id)}.`);
}

/** @param {string} id */
function sum(id) {
  const [coins, { decimals }] = [decimal(id), state.market];
  try {
    return { coins, units: toUnits(coins, decimals) };
  } catch {
    throw new FieldProblem(id, `Give ${nameOf(id)} with at most ${decimals} decimals.`);
  }
}
