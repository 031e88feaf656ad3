// The top of the page: the two prices with their history, and the clock.

import { bar, byId, html, setText, svg, update } from "./dom.js";
import { now, openRound, state } from "./state.js";
import { RESOURCES } from "./types.js";
import * as words from "./words.js";

/** @import {Resource, Round} from "./types.js" */

export function showMarket() {
  const { market } = state;
  for (const name of RESOURCES) {
    setText(`${name}-price`, market.prices ? words.figure(market.prices[name]) : "No price yet");
    byId(`${name}-price-unit`).hidden = !market.prices;
  }
  /** @type {Record<string, string>} */
  const texts = {
    symbol: words.symbol(market),
    rendering: words.amountUnit(market, "rendering"),
    bandwidth: words.amountUnit(market, "bandwidth"),
    "rendering-price": words.priceUnit(market, "rendering"),
    "bandwidth-price": words.priceUnit(market, "bandwidth"),
    period: words.duration(market.clock.period),
    chain: words.chainName(market),
    contract: market.contract,
    provider: market.provider,
  };
  for (const element of document.querySelectorAll("[data-text]")) {
    update(element, [new Text(texts[element.getAttribute("data-text") ?? ""])]);
  }
  const served = market.stations.reduce((sum, each) => sum + each.users, 0);
  setText("bid-count", market.bids.toLocaleString("en"));
  setText("served-count", served.toLocaleString("en"));
  setText("station-total", market.stations.length.toLocaleString("en"));
  byId("play-money").hidden = !market.trial_accounts;
  showClock();
}

export function showClock() {
  const { number, close, start } = openRound();
  const left = close - now();
  setText("clock-title", `Round ${number.toLocaleString("en")}`);
  setText("countdown", words.countdown(left));
  setText("round-start", words.moment(start));
  update(byId("clock-bar"), [bar(1 - left / state.market.clock.period, "paid")]);
}

/** @param {Round[]} rounds Newest first. */
export function showHistory(rounds) {
  const priced = rounds.filter((each) => each.status === "finalised" && each.prices).reverse();
  for (const name of RESOURCES) update(byId(`${name}-history`), history(priced, name));
}

/** @param {Round[]} rounds Oldest first. @param {Resource} name */
function history(rounds, name) {
  const prices = rounds.map((each) => each.prices?.[name] ?? 0);
  if (prices.length < 2) {
    return [html("p", { class: "about" }, "The price's history appears here after two rounds.")];
  }
  const [low, high] = [Math.min(...prices), Math.max(...prices)];
  // A change of a thousandth must not look like a crash.
  const span = Math.max(high - low, high / 8);
  const [oldest, newest] = [rounds[0].round, rounds[rounds.length - 1].round];
  const points = prices.map((price, index) => {
    const x = (100 * (rounds[index].round - oldest)) / (newest - oldest);
    return `${x.toFixed(2)},${(45 - (76 * (price - (low + high) / 2)) / span).toFixed(2)}`;
  });
  const chart = svg(
    "svg",
    { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("polygon", { points: `0,100 ${points.join(" ")} 100,100` }),
    svg("polyline", { points: points.join(" ") }),
  );
  const range = `Low ${words.figure(low)}, high ${words.figure(high)}`;
  const caption = [html("span", {}, `Rounds ${oldest} to ${newest}`), html("span", {}, range)];
  return [chart, html("p", { class: "about" }, ...caption)];
}
