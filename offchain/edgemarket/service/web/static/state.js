// What the parts of the page share: the market as last read, and the time on its chain.

/** @import {Market} from "./types.js" */

export const state = {
  /** Set before any part of the page starts. */
  market: /** @type {Market} */ ({}),
  isServerLost: false,
};

/** How many seconds the chain's clock is ahead of this device's. */
let skew = 0;

/** @param {Market} market */
export function setMarket(market) {
  const hasMoved = market.timestamp !== state.market.timestamp;
  state.market = market;
  const seen = market.timestamp + 0.5 - Date.now() / 1000;
  // Timestamps are whole seconds, so following each one would make the countdown stutter.
  if (hasMoved && Math.abs(seen - skew) > 1.5) skew = seen;
}

export const now = () => Math.floor(Date.now() / 1000 + skew);

/** The round that takes bids now, and when it closes, starts and ends. */
export function openRound() {
  const { genesis, period, lead } = state.market.clock;
  const number = Math.floor(Math.max(0, now() - genesis) / period) + 1;
  const close = genesis + number * period;
  return { number, close, start: close + lead, end: close + lead + period };
}
