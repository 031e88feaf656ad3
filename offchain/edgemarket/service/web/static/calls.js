// The calls that the page makes without the server, and the little ABI coding that they need.

/** @import {Market, Provider, Step} from "./types.js" */

/** @param {string} selector @param {(string | bigint)[]} values */
export const calldata = (selector, ...values) =>
  selector + values.map((value) => BigInt(value).toString(16).padStart(64, "0")).join("");

/** @param {string} hex Without its "0x". */
export const wordsOf = (hex) => (hex.match(/.{64}/g) ?? []).map((word) => BigInt(`0x${word}`));

/** @param {Market} market @param {string} from @param {string} data @returns {Step} */
const call = (market, from, data) => ({
  kind: "transaction",
  transaction: { from, to: market.contract, data, value: "0x0" },
});

/** @param {Market} market @param {string} account */
export const cancelCall = (market, account) => call(market, account, market.selectors.cancelBid);

/** @param {Market} market @param {string} account @param {bigint} amount */
export const withdrawCall = (market, account, amount) =>
  call(market, account, calldata(market.selectors.withdraw, account, amount));

/**
 * An account's money as the contract has it, read through the wallet.
 * @param {Market} market @param {Provider} provider @param {string} account
 */
export async function readAccount(market, provider, account) {
  const request = { to: market.contract, data: calldata(market.selectors.accountOf, account) };
  const answer = await provider.request({ method: "eth_call", params: [request, "latest"] });
  const [free, locked, allowance] = wordsOf(answer.slice(2));
  return { free, locked, allowance };
}
