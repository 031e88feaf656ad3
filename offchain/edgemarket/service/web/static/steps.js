// Takes the user through an action's signatures and transactions, until each is mined.

import { api, pause } from "./api.js";
import { checkStep } from "./checks.js";
import { Problem, ServerProblem } from "./problems.js";
import { walletOf } from "./wallet.js";

/** @import {Intent} from "./checks.js" */
/** @import {Message, Provider, Step, Transaction, TypedData} from "./types.js" */

/**
 * @typedef {object} Progress
 * @property {(sentence: string) => void} report
 * @property {() => void} onSlowRelayer
 * @property {AbortSignal} signal Ends the waiting. What was sent may still be mined.
 */

const POLL_MS = 500;
const SLOW_MS = 20_000;
// A round may close while the user confirms. The contract then has up to five more slots to write,
// for the round being settled. Gas that is not used is not paid for.
const SPARE_GAS = 130_000;
/** @type {Record<string, string>} */
const ROUTES = {
  SignedBid: "bids",
  Cancellation: "cancellations",
  Permit: "deposits",
  Withdrawal: "withdrawals",
};

/** @param {Step[]} steps @param {Intent} intent @param {Progress} progress */
export async function carryOut(steps, intent, progress) {
  if (!steps?.length) throw new Problem("The server prepared nothing to sign. Try again.");
  const purposes = steps.map((step) => checkStep(step, intent));
  for (const [index, step] of steps.entries()) {
    const provider = await walletOf(intent.account);
    progress.signal.throwIfAborted();
    const prefix = steps.length > 1 ? `Step ${index + 1} of ${steps.length}. ` : "";
    const own = {
      ...progress,
      report: (/** @type {string} */ text) => progress.report(prefix + text),
    };
    if (step.kind === "sign") {
      own.report(`Sign in your wallet to ${purposes[index]}. Signing costs no fee.`);
      await relay(provider, intent, step.typed_data, own);
    } else {
      own.report(`Confirm in your wallet to ${purposes[index]}. The network charges a small fee.`);
      await send(provider, intent, step.transaction, own);
    }
  }
}

/**
 * @param {Provider} provider @param {Intent} intent @param {TypedData} document
 * @param {Progress} progress
 */
async function relay(provider, { account }, document, { report, onSlowRelayer, signal }) {
  const params = [account, JSON.stringify(document)];
  const signature = await provider.request({ method: "eth_signTypedData_v4", params });
  await walletOf(account);
  signal.throwIfAborted();
  /** @type {Message} */
  let message = await api(ROUTES[document.primaryType], { ...document, signature });
  report("Signed. It is not done until the network has recorded it…");
  const slowAt = Date.now() + SLOW_MS;
  while (message.state === "pending") {
    await pause(POLL_MS);
    signal.throwIfAborted();
    if (Date.now() > slowAt) onSlowRelayer();
    try {
      message = await api(`messages/${encodeURIComponent(message.id)}`);
    } catch (error) {
      // The server has stored the message, and sends it when it is back.
      if (!(error instanceof ServerProblem && error.isOutage)) throw error;
      onSlowRelayer();
    }
  }
  if (message.state !== "mined") {
    throw new Problem(`The market refused it. ${message.reason ?? ""}`.trim());
  }
}

/**
 * @param {Provider} provider @param {Intent} intent @param {Transaction} transaction
 * @param {Progress} progress
 */
async function send(provider, { market }, { from, to, data, value }, { report, signal }) {
  const hex = (/** @type {string | number} */ number) => `0x${BigInt(number).toString(16)}`;
  const call = { from, to, data, value: hex(value ?? 0) };
  // If there is no estimate to be had, the wallet makes its own, or says what is wrong.
  const gas = await provider.request({ method: "eth_estimateGas", params: [call] }).then(
    (estimate) => hex(Number(estimate) + SPARE_GAS),
    () => undefined,
  );
  const params = [{ ...call, chainId: hex(market.chain_id), ...(gas && { gas }) }];
  const hash = await provider.request({ method: "eth_sendTransaction", params });
  report("Sent. It is not done until the network has recorded it…");
  const slowAt = Date.now() + 3 * SLOW_MS;
  for (;;) {
    const receipt = await provider
      .request({ method: "eth_getTransactionReceipt", params: [hash] })
      .catch(() => null);
    if (receipt && Number(receipt.status) === 1) return;
    if (receipt) throw new Problem("The contract refused the transaction, so it changed nothing.");
    if (Date.now() > slowAt) {
      report(
        "The network has not recorded it yet. If you sped it up or cancelled it in your wallet, " +
          "reload this page to see how it ended.",
      );
    }
    await pause(POLL_MS);
    signal.throwIfAborted();
  }
}
