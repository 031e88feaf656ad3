// Turns "this much at this price" into a bid's coefficients, and suggests where to start.

import { toCoins, toUnits } from "./money.js";

/** @import {Coefficients, Market, Pair, Resource, Station, Terms} from "./types.js" */

const SIGNAL_OVER_INTERFERENCE = 10;
const SUGGESTED_HEADROOM = 1.5;
const SUGGESTED_ROUNDS = 20n;

/**
 * The coefficients whose best response at these prices is these amounts. It inverts
 *
 *     rendering = alpha / price - 1 / mu
 *     bandwidth = (sqrt(beta * signal / interference / price) - 1) / (noise / interference)
 *
 * One amount cannot fix the radio values too. The interference is taken to equal the noise in the
 * bandwidth wanted, which works in any units: the bid then spends about the same on bandwidth at
 * nearby prices, and buys none at four times the price.
 * @param {Pair} amounts @param {Pair} prices @param {Terms} terms
 * @returns {Coefficients}
 */
export function coefficientsFor(amounts, prices, { mu, noise }) {
  const interference = noise * (amounts.bandwidth || 1);
  const choke = prices.bandwidth * (1 + (amounts.bandwidth * noise) / interference) ** 2;
  return {
    alpha: amounts.rendering && tidy(prices.rendering * (amounts.rendering + 1 / mu)),
    beta: amounts.bandwidth && tidy(choke / SIGNAL_OVER_INTERFERENCE),
    signal: tidy(SIGNAL_OVER_INTERFERENCE * interference),
    interference: tidy(interference),
  };
}

/** Drops a double's last digits, which are only noise. @param {number} value */
const tidy = (value) => Number(value.toPrecision(14));

/** The share of a resource that a station sold. @param {Station} station @param {Resource} name */
export const load = (station, name) =>
  station[`${name}_capacity`] ? station[name] / station[`${name}_capacity`] : 1;

/** @param {Station} station */
export const fullness = (station) =>
  Math.max(load(station, "rendering"), load(station, "bandwidth"));

/**
 * A bid like those that were served in the last round, and small enough for the room that is left.
 * @param {Market} market @param {Station[]} stations The ones that the bid accepts.
 */
export function suggestion(market, stations) {
  const roomiest = stations.reduce((best, each) => (fullness(each) < fullness(best) ? each : best));
  const users = market.stations.reduce((sum, each) => sum + each.users, 0);
  /** @param {Resource} name */
  function wish(name) {
    const capacity = roomiest[`${name}_capacity`];
    const sold = market.stations.reduce((sum, each) => sum + each[name], 0);
    const usual = sold ? sold / users : capacity / 20;
    const amount = Math.min(usual, Math.max((capacity - roomiest[name]) / 2, usual / 4));
    const [low, high] = market.terms[`${name}_price_band`];
    const price = market.prices?.[name] ?? Math.sqrt(low * high);
    return { amount: plain(amount, 2), price: plain(price, 3) };
  }
  const [rendering, bandwidth] = [wish("rendering"), wish("bandwidth")];
  const cost = +rendering.amount * +rendering.price + +bandwidth.amount * +bandwidth.price;
  const { decimals, terms } = market;
  const wanted = toUnits(plain(SUGGESTED_HEADROOM * cost, 2), 40) / 10n ** BigInt(40 - decimals);
  const least = toUnits(terms.minimum_budget, decimals);
  const budget = wanted > least ? wanted : least;
  const allowance = budget * SUGGESTED_ROUNDS;
  return {
    rendering,
    bandwidth,
    budget: toCoins(budget, decimals),
    allowance: toCoins(allowance, decimals),
  };
}

/** @param {number} value @param {number} digits */
const plain = (value, digits) =>
  value.toLocaleString("en", { maximumSignificantDigits: digits, useGrouping: false });
