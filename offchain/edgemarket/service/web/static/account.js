// The user's account: how its bid fares, what it got and paid, and its money.

import { api } from "./api.js";
import { bidding, showBidder } from "./bid.js";
import { readAccount } from "./calls.js";
import { bar, byId, enable, html, numberCell, say, setText, update } from "./dom.js";
import { leaving } from "./leave.js";
import { toCoins } from "./money.js";
import { PAGE_SIZE, Pager } from "./pager.js";
import { ServerProblem } from "./problems.js";
import { lowWarning, refusalOf, remainder, verdictOf } from "./standing.js";
import { state } from "./state.js";
import { isOnChain, session } from "./wallet.js";
import { exactMoney, figure, moment, money } from "./words.js";

/** @import {Verdict} from "./standing.js" */
/** @import {Account, AccountRound} from "./types.js" */

const OUTCOMES = {
  served: [null, "finalised"],
  unserved: ["not served", "void"],
  pending: ["not settled yet", "settling"],
  refunded: ["void", "void"],
};

const pager = new Pager("history", refreshAccount);
/** The address that the section is about. */
let shown = "";
/** Reads are numbered, so that a slow answer cannot overwrite a newer one. */
let [asked, answered] = [0, 0];

export async function refreshAccount() {
  const address = session?.account ?? "";
  if (address !== shown) showAnother(address);
  if (!address) return;
  const mine = (asked += 1);
  const isNewest = () => address === shown && mine > answered && (answered = mine);
  if (!state.isServerLost) {
    try {
      /** @type {Account} */
      const account = await pager.read((offset) =>
        api(`accounts/${address}?offset=${offset}&limit=${PAGE_SIZE}`),
      );
      if (isNewest()) show(account);
      return;
    } catch (error) {
      if (!(error instanceof ServerProblem)) throw error;
      if (error.status === 429) return;
    }
  }
  // Without the server, the wallet can still read the contract. If neither can, nothing changes.
  if (!session || !isOnChain()) return;
  const held = await readAccount(state.market, session.provider, address).catch(() => null);
  if (held && isNewest()) showFromContract(held);
}

/** @param {string} address */
function showAnother(address) {
  shown = address;
  pager.reset();
  leaving.clear();
  bidding.clear();
  showBidder(null);
  const hadFocus = document.activeElement === byId("account-connect");
  byId("account-absent").hidden = Boolean(address);
  byId("account-present").hidden = !address;
  if (hadFocus) byId("account").focus();
  setText("account-address", address);
  showVerdict({ tag: "Loading", tone: "void", sentence: "" });
  for (const id of ["free", "locked", "wallet"]) setText(`${id}-money`, "–");
  for (const id of ["low-warning", "refusal"]) say(id, "");
  for (const id of ["bid-facts", "history"]) byId(id).hidden = true;
}

/** @param {Account} account */
function show(account) {
  const { market } = state;
  const { standing } = account;
  const verdict = verdictOf(account, (kind) => [bidding.name, leaving.name].includes(kind));
  showVerdict(verdict);
  showBidder(account);
  say("low-warning", lowWarning(market, account));
  say("refusal", refusalOf(account), "bad");
  const canStop = ["Live", "Pending", "Stopping", "Out of money"].includes(verdict.tag);
  showMoney(account, canStop);

  byId("bid-facts").hidden = standing?.state !== "live";
  if (standing) {
    setText("remainder", remainder(market, account));
    const share = Number(standing.allowance_left) / Number(standing.allowance);
    update(byId("remainder-bar"), [bar(share, "paid")]);
    const end = standing.until ? ` It ends at ${moment(standing.until)}.` : "";
    const where = standing.stations.join(", ") || "any station";
    setText(
      "bid-limits",
      `At most ${exactMoney(market, standing.budget)} a round, at ${where}.${end}`,
    );
  }
  byId("history").hidden = account.total === 0;
  update(byId("history-rows"), account.rounds.map(row));
}

/** @param {{free: bigint, locked: bigint, allowance: bigint}} held */
function showFromContract({ free, locked, allowance }) {
  const { decimals } = state.market;
  const source = "This is read from the contract, through your wallet.";
  showVerdict(
    allowance
      ? { tag: "Live", tone: "finalised", sentence: `Your bid still stands. ${source}` }
      : { tag: "No bid", tone: "void", sentence: `No bid of yours stands. ${source}` },
  );
  byId("bid-facts").hidden = true;
  say("low-warning", "");
  showMoney({ free: toCoins(free, decimals), locked: toCoins(locked, decimals) }, true);
}

/** @param {Verdict} verdict */
function showVerdict({ tag, tone, sentence }) {
  setText("bid-state", tag);
  byId("bid-state").className = `tag ${tone}`;
  setText("bid-reason", sentence);
}

/** @param {{free: string, locked: string, wallet?: string}} sums @param {boolean} canStop */
function showMoney(sums, canStop) {
  for (const name of /** @type {const} */ (["free", "locked", "wallet"])) {
    const coins = sums[name];
    setText(`${name}-money`, coins === undefined ? "–" : money(state.market, coins));
    byId(`${name}-money`).title = coins === undefined ? "" : exactMoney(state.market, coins);
  }
  enable("stop", canStop && !leaving.name);
  enable("withdraw", Number(sums.free) > 0 && !leaving.name);
}

/** @param {AccountRound} round */
function row({ round, start, outcome, station, rendering, bandwidth, payment, reason }) {
  const [label, tone] = OUTCOMES[outcome];
  const tag = html(
    "span",
    { class: `tag ${tone}` },
    label ?? html("bdi", { class: "name" }, station),
  );
  const amounts = [rendering, bandwidth, payment].map((amount) => numberCell(figure(amount)));
  return html(
    "tr",
    { "data-key": round },
    html("th", { scope: "row" }, `${round}`),
    html("td", { class: "when" }, moment(start)),
    ...(outcome === "served"
      ? [html("td", {}, tag), ...amounts]
      : [html("td", { colspan: 4, class: "why" }, tag, " ", reason)]),
  );
}
