// What a bid would get and cost, shown before it is signed.

import { byId, html, numberCell, setText, update } from "./dom.js";
import { RESOURCES } from "./types.js";
import { amountUnit, count, duration, exactMoney, figure, money } from "./words.js";

/** @import {Bid, Market, Purchase, Quote} from "./types.js" */

/** @param {Market} market @param {Bid} bid @param {Quote} quote */
export function showPreview(market, bid, quote) {
  const { purchases, at_last_prices: current } = quote;
  const last = purchases.length - 1;
  const rows = purchases.map((each, index) => ({
    label: index === 0 ? "Lowest" : index === last ? "Highest" : "",
    ...each,
  }));
  if (current) rows.unshift({ label: "Now", ...current });
  update(byId("purchase-rows"), rows.map(row));

  const amounts = (/** @type {Purchase} */ bought) =>
    RESOURCES.map((name) => `${figure(bought[name])} ${amountUnit(market, name)} of ${name}`);
  setText("preview-payment", current ? money(market, current.payment) : "No price yet");
  setText(
    "preview-payment-about",
    current
      ? `At the current prices, for ${amounts(current).join(" and ")}.`
      : `Never more than ${exactMoney(market, bid.budget)}.`,
  );

  const { rounds_at_least: least, rounds_expected: expected } = quote;
  const time = (/** @type {number} */ rounds) => duration(rounds * market.clock.period);
  setText("preview-lasts", time(expected ?? least));
  setText(
    "preview-lasts-about",
    (expected === null ? "" : `${count(expected, "round")} at the current prices. `) +
      `At any prices, at least ${count(least, "round")}.`,
  );
  setText("preview-loss", exactMoney(market, quote.most_lost));
  // The server's note that stations are public is left out, since it stands beside the map.
  const warnings = quote.warnings.filter((each) => !/are public|names none/.test(each));
  update(
    byId("preview-warnings"),
    warnings.map((each) => html("p", { class: "notice" }, each)),
  );
}

/** @param {Purchase & {label: string}} purchase */
function row({ label, prices, rendering, bandwidth, payment }) {
  const both = `${figure(prices.rendering)} and ${figure(prices.bandwidth)}`;
  return html(
    "tr",
    { class: label === "Now" && "current" },
    html("th", { scope: "row" }, both, label && html("b", {}, ` ${label}`)),
    ...[rendering, bandwidth, payment].map((value) => numberCell(figure(value))),
  );
}
