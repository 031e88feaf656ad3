// How a user's bid fares, in words.

import { toUnits } from "./money.js";
import { count, duration, money } from "./words.js";

/** @import {Account, Market} from "./types.js" */
/** @typedef {{tag: string, tone: string, sentence: string}} Verdict */

const LOW_ROUNDS = 3n;
const LOW_SHARE = 5n; // A fifth.

/** @type {Record<string, Omit<Verdict, "sentence">>} */
const ENDINGS = {
  exhausted: { tag: "Out of money", tone: "settling" },
  cancelled: { tag: "Stopped", tone: "void" },
  ended: { tag: "Ended", tone: "void" },
  lapsed: { tag: "Lapsed", tone: "failed" },
};

/**
 * @param {Account} account
 * @param {(kind: string) => boolean} isUnderWay Whether this page is sending such a message.
 * @returns {Verdict}
 */
export function verdictOf({ standing, reason, messages }, isUnderWay) {
  const isPending = (/** @type {string} */ kind) =>
    isUnderWay(kind) || messages.some((each) => each.kind === kind && each.state === "pending");
  if (isPending("cancellation") && standing?.state !== "cancelled") {
    const sentence = "Your bid still stands until the network has recorded the stop.";
    return { tag: "Stopping", tone: "settling", sentence };
  }
  if (isPending("bid")) {
    const sentence = "Your new bid counts once the network has recorded it.";
    return { tag: "Pending", tone: "settling", sentence };
  }
  if (!standing) return { tag: "No bid", tone: "void", sentence: "This account has not bid yet." };
  if (standing.state !== "live") {
    return { ...ENDINGS[standing.state], sentence: standing.reason ?? "" };
  }
  const sentence = reason
    ? `Your bid takes part in every round. You were not served in your last one. ${reason}`
    : "Your bid takes part in every round, until you stop it or its money runs out.";
  return { tag: "Live", tone: "finalised", sentence };
}

/** Why the account's latest signed message was refused, or "". @param {Account} account */
export function refusalOf({ messages: [latest] }) {
  if (latest?.state !== "refused") return "";
  return `Your last ${latest.kind} was refused. ${latest.reason ?? ""}`;
}

/**
 * A warning if a live bid's money runs low, or "". It has no figure that changes with each round,
 * so that a screen reader announces it once.
 * @param {Market} market @param {Account} account
 */
export function lowWarning({ decimals }, { standing }) {
  if (standing?.state !== "live") return "";
  const [left, budget, whole] = [standing.allowance_left, standing.budget, standing.allowance].map(
    (coins) => toUnits(coins, decimals),
  );
  if (left >= LOW_ROUNDS * budget && left * LOW_SHARE >= whole) return "";
  return "The money for your bid is running low. To keep your service, replace the bid above.";
}

/** @param {Market} market @param {Account} account */
export function remainder(market, { standing }) {
  if (standing?.state !== "live") return "";
  const rounds = standing.rounds_expected ?? standing.rounds_left;
  const left = `${money(market, standing.allowance_left)} of ${money(market, standing.allowance)}`;
  return `${left} left: about ${count(rounds, "round")}, or ${duration(rounds * market.clock.period)}.`;
}
