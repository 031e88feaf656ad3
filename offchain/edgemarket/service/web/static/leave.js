// Stopping a bid and withdrawing: through the relayer, or directly through the wallet alone.

import { api } from "./api.js";
import { cancelCall, readAccount, withdrawCall } from "./calls.js";
import { byId, enable, onPress } from "./dom.js";
import { toCoins, toUnits } from "./money.js";
import { isBusy, Problem } from "./problems.js";
import { state } from "./state.js";
import { carryOut } from "./steps.js";
import { Task } from "./task.js";
import { session, walletOf } from "./wallet.js";
import { money } from "./words.js";

export const leaving = new Task("account-status", () => onTask());
let onTask = () => {};

/** @param {() => void} changed Called when an action starts or ends. */
export function startLeaving(changed) {
  onTask = () => {
    if (leaving.needsDirect) byId("direct").toggleAttribute("open", true);
    if (leaving.name) for (const id of ["stop", "withdraw"]) enable(id, false);
    changed();
  };
  onPress("stop", () => stop(state.isServerLost));
  onPress("withdraw", () => withdraw(state.isServerLost));
  onPress("stop-direct", () => stop(true));
  onPress("withdraw-direct", () => withdraw(true));
}

/** @param {boolean} isDirect */
function stop(isDirect) {
  if (!session) return;
  const [{ market }, { account }] = [state, session];
  leaving.run("cancellation", async (progress) => {
    const action = "cancellation";
    const steps = isDirect
      ? [cancelCall(market, account)]
      : (await api("quotes", { action, account })).steps;
    await carryOut(steps, { action, market, account }, progress);
    return (
      "Your bid is stopped. A round whose bids had already closed may still be charged, and the " +
      "rest of your money is free to withdraw."
    );
  });
}

/** @param {boolean} isDirect */
function withdraw(isDirect) {
  if (!session) return;
  const [{ market }, { account }] = [state, session];
  leaving.run("withdrawal", async (progress) => {
    const action = "withdrawal";
    const fromWallet = async () =>
      (await readAccount(market, await walletOf(account), account)).free;
    const amount = isDirect
      ? await fromWallet()
      : await api(`accounts/${account}?limit=1`).then(
          ({ free }) => toUnits(free, market.decimals),
          (error) => (isBusy(error) ? fromWallet() : Promise.reject(error)),
        );
    if (!amount) {
      throw new Problem("No money is free to withdraw. Stopping a bid frees what it has left.");
    }
    const coins = toCoins(amount, market.decimals);
    const steps = isDirect
      ? [withdrawCall(market, account, amount)]
      : (await api("quotes", { action, account, amount: coins })).steps;
    await carryOut(steps, { action, market, account, amount }, progress);
    return `${money(market, coins)} went back to your wallet.`;
  });
}
