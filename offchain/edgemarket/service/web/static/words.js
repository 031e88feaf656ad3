// Numbers, sums and times as people read them. Nothing here is ever signed or sent.

/** @import {Coins, Market, Resource} from "./types.js" */

const ROUNDED = new Intl.NumberFormat("en", { maximumFractionDigits: 2, minimumFractionDigits: 2 });
const SMALL = new Intl.NumberFormat("en", {
  minimumSignificantDigits: 3,
  maximumSignificantDigits: 3,
});
const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** An amount, a price or a sum, rounded for reading. @param {number | Coins} value */
export function figure(value) {
  const exact = /** @type {number} */ (value); // Intl takes decimal text without loss.
  if (Number(value) === 0) return "0";
  return (Number(value) < 1 ? SMALL : ROUNDED).format(exact);
}

/** @param {Market} market */
export const symbol = (market) => market.units.symbol ?? "coins";

/** @param {Market} market @param {Coins} coins */
export const money = (market, coins) => `${figure(coins)} ${symbol(market)}`;

/** A sum with every digit. @param {Market} market @param {Coins} coins */
export function exactMoney(market, coins) {
  const [whole, ...fraction] = coins.split(".");
  return `${[BigInt(whole).toLocaleString("en"), ...fraction].join(".")} ${symbol(market)}`;
}

/** @param {Market} market @param {Resource} resource */
export const amountUnit = (market, resource) => market.units[resource] ?? "units";

/** @param {Market} market @param {Resource} resource */
export const priceUnit = (market, resource) =>
  `${symbol(market)} per ${market.units[resource] ?? "unit"}`;

/** @param {number} number @param {string} noun */
export const count = (number, noun) =>
  `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 120) return count(Math.round(seconds), "second");
  if (seconds < 7200) return count(Math.floor(seconds / 60), "minute");
  if (seconds < 172800) return count(Math.floor(seconds / 3600), "hour");
  return count(Math.floor(seconds / 86400), "day");
}

/** @param {number} seconds */
export function countdown(seconds) {
  if (seconds >= 172800) return duration(seconds);
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  const pad = (/** @type {number} */ part) => String(part).padStart(2, "0");
  return `${hours ? `${hours}:${pad(minutes)}` : minutes}:${pad(seconds % 60)}`;
}

/** A time in the reader's zone, with its date unless that is today. @param {number} seconds */
export function moment(seconds) {
  const date = new Date(1000 * seconds);
  return (date.toDateString() === new Date().toDateString() ? TIME : DATE).format(date);
}

/** @param {string} address */
export const shortAddress = (address) => `${address.slice(0, 6)}…${address.slice(-4)}`;

/** @param {Market} market */
export const chainName = (market) => market.wallet_chain?.chainName ?? `chain ${market.chain_id}`;
