// Holds each step that the server prepared against what the user was shown, before a wallet sees it.

import { calldata, wordsOf } from "./calls.js";
import { toCoins, toUnits } from "./money.js";
import { Problem } from "./problems.js";
import { isSameHex } from "./wallet.js";
import { exactMoney } from "./words.js";

/** @import {Bid, Market, Step, Transaction, TypedData} from "./types.js" */

/**
 * What the user asked for.
 * @typedef {{market: Market, account: string} & Action} Intent
 * @typedef {BidAction | {action: "cancellation"} | {action: "withdrawal", amount: bigint}} Action
 * @typedef {{action: "bid", bid: Bid, deposit: bigint}} BidAction
 */

const APPROVE = "0x095ea7b3";
const DEPOSIT = "0x47e7ef24";
const PLACE_BID = "0x4121682c";
const NO_END = 2n ** 40n - 1n;

/**
 * Returns what the step does, in words that follow "to". Throws if it does anything else.
 * @param {Step} step @param {Intent} intent
 */
export function checkStep(step, intent) {
  try {
    if (intent.action === "bid") {
      const { bid, deposit, market } = intent;
      // The relayer rounds a tiny deposit up to a ten-thousandth of a coin.
      const isTiny = deposit * 10_000n <= toUnits("1", market.decimals);
      expect("deposit", isTiny || deposit <= toUnits(bid.allowance, market.decimals));
    }
    return step.kind === "sign"
      ? checkMessage(step.typed_data, intent)
      : checkTransaction(step.transaction, intent);
  } catch (error) {
    throw error instanceof Problem ? error : mismatch("form");
  }
}

/** @param {Market} market @param {bigint} units */
const sum = (market, units) => exactMoney(market, toCoins(units, market.decimals));

/** @param {string} what */
const mismatch = (what) =>
  new Problem(
    `The server prepared a request that differs from this page in its ${what}, so your wallet ` +
      "was not asked. Reload the page, and tell the provider if it happens again.",
  );

/** @param {string} what @param {boolean} holds */
function expect(what, holds) {
  if (!holds) throw mismatch(what);
}

/** @param {TypedData} document @param {Intent} intent */
function checkMessage({ domain, primaryType, message }, intent) {
  const { market, account } = intent;
  const verifier = primaryType === "Permit" ? market.token : market.contract;
  expect("network", BigInt(domain.chainId) === BigInt(market.chain_id));
  expect("contract", isSameHex(domain.verifyingContract, verifier));

  if (intent.action === "bid" && primaryType === "Permit") {
    expect("account", isSameHex(message.owner, account));
    expect("contract", isSameHex(message.spender, market.contract));
    expect("deposit", BigInt(message.value) === intent.deposit);
    return `pay in ${sum(market, intent.deposit)} for your bid`;
  }
  if (intent.action === "bid" && primaryType === "SignedBid") {
    expect("account", isSameHex(message.bidder, account));
    return checkBid({ ...message, ...message.bid }, intent.bid, market);
  }
  if (intent.action === "cancellation" && primaryType === "Cancellation") {
    expect("account", isSameHex(message.bidder, account));
    return "stop your bid";
  }
  if (intent.action === "withdrawal" && primaryType === "Withdrawal") {
    expect("account", isSameHex(message.account, account));
    expect("recipient", isSameHex(message.recipient, account));
    expect("amount", BigInt(message.amount) === intent.amount);
    return `withdraw ${sum(market, intent.amount)}`;
  }
  throw mismatch("purpose");
}

/** @param {Transaction} transaction @param {Intent} intent */
function checkTransaction({ from, to, data, value }, intent) {
  const { market, account } = intent;
  const selector = data.slice(0, 10);
  const sent = BigInt(value ?? 0);
  expect("account", isSameHex(from, account));
  expect("contract", isSameHex(to, selector === APPROVE ? market.token : market.contract));

  if (intent.action !== "bid") {
    expect("amount", sent === 0n);
    if (intent.action === "cancellation") {
      expect("purpose", isSameHex(data, market.selectors.cancelBid));
      return "stop your bid";
    }
    expect("amount", isSameHex(data, calldata(market.selectors.withdraw, account, intent.amount)));
    return `withdraw ${sum(market, intent.amount)}`;
  }

  expect("deposit", sent === 0n || (!market.token && sent === intent.deposit));
  if (selector === APPROVE) {
    // Some tokens need an old approval set to zero first.
    const approvals = [intent.deposit, 0n].map((each) => calldata(APPROVE, market.contract, each));
    expect("deposit", approvals.includes(data.toLowerCase()));
    return `let the market take ${sum(market, intent.deposit)} for your bid`;
  }
  if (selector === DEPOSIT) {
    expect("deposit", isSameHex(data, calldata(DEPOSIT, account, intent.deposit)));
    return `pay in ${sum(market, intent.deposit)} for your bid`;
  }
  expect("purpose", selector === PLACE_BID);
  const [start, terms, budget, alpha, beta, signalRatio, noiseRatio, gamma, irrational, ...rest] =
    wordsOf(data.slice(10));
  const [allowance, until, stationsStart, length, ...stations] = rest;
  expect("form", start === 32n && stationsStart === 352n && length === BigInt(stations.length));
  const fields = { budget, alpha, beta, signalRatio, noiseRatio, gamma, irrational };
  const purpose = checkBid({ terms, ...fields, allowance, until, stations }, intent.bid, market);
  return sent ? `pay in ${sum(market, sent)} and ${purpose}` : purpose;
}

/** @param {Record<string, any>} given The contract's fields. @param {Bid} bid @param {Market} market */
function checkBid(given, bid, { terms, decimals, stations }) {
  if (BigInt(given.terms) !== BigInt(terms.hash)) {
    throw new Problem("The provider has just changed its terms. Check the figures, and try again.");
  }
  expect("limit for a round", BigInt(given.budget) === toUnits(bid.budget, decimals));
  expect("limit in all", BigInt(given.allowance) === toUnits(bid.allowance, decimals));
  expect("end time", BigInt(given.until) === BigInt(bid.until ?? NO_END));
  const numbers = bid.station.map((id) => stations.findIndex((each) => each.id === id) + 1);
  expect("stations", String(given.stations.map(Number)) === String(numbers));

  const wanted =
    "gamma" in bid
      ? { gamma: bid.gamma }
      : {
          alpha: bid.alpha,
          beta: bid.beta,
          signalRatio: bid.signal / bid.interference,
          noiseRatio: terms.noise / bid.interference,
        };
  expect("amounts wanted", Boolean(given.irrational) === "gamma" in bid);
  for (const [name, value] of Object.entries(wanted)) {
    // These are not money, and the server rounds them to 18 decimals.
    expect("amounts wanted", Math.abs(Number(given[name]) - 1e18 * value) <= 1 + 1e6 * value);
  }
  return "place your bid";
}
