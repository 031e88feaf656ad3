// Previews the bid in the form, and places it.

import { api } from "./api.js";
import { byId, enable, field, onPress, say, setText } from "./dom.js";
import { FieldProblem, readBid, requireStations, showMode, suggest } from "./form.js";
import { toCoins, toUnits } from "./money.js";
import { showPreview } from "./preview.js";
import { Problem, sentenceFor } from "./problems.js";
import { state } from "./state.js";
import { carryOut } from "./steps.js";
import { Task } from "./task.js";
import { chooseWallet, session, walletOf } from "./wallet.js";
import { exactMoney, money } from "./words.js";

/** @import {Account, Quote} from "./types.js" */

const TYPING_PAUSE_MS = 300;

export const bidding = new Task("bid-status", () => onTask());
let onTask = () => {};
/** Whether the form may still be filled in anew, once the market has its first prices. */
let awaitsPrices = false;
/** The terms and round that the preview was made for; empty if it must be made again. */
let previewedFor = "";
let previews = 0;
let timer = 0;
/** @type {Account | null} */
let account = null;

/** @param {() => void} changed Called when placing a bid starts or ends. */
export function startBidding(changed) {
  onTask = () => {
    showButtons();
    changed();
  };
  suggest();
  showMode();
  awaitsPrices = !state.market.prices;
  byId("bid-form").addEventListener("focusin", () => (awaitsPrices = false));
  byId("bid-form").addEventListener("input", () => {
    awaitsPrices = false;
    showMode();
    onEdit();
  });
  byId("bid-form").addEventListener("submit", (event) => {
    event.preventDefault();
    if (!bidding.name) place(false);
  });
  onPress("test-coins", getTestCoins);
  onPress("bid-direct", () => {
    byId("place").focus();
    place(true);
  });
}

export function onEdit() {
  bidding.clear();
  previews += 1;
  byId("preview").ariaBusy = "true";
  clearTimeout(timer);
  timer = setTimeout(preview, TYPING_PAUSE_MS);
}

const marketKey = () => `${state.market.terms.hash} ${state.market.last_finalised_round}`;

/** Follows the market's prices and terms. What the user has typed is left alone. */
export function refreshPreview() {
  if (awaitsPrices && state.market.prices) {
    awaitsPrices = false;
    suggest();
  }
  // An edit has a preview of its own on the way.
  if (previewedFor !== marketKey() && byId("preview").ariaBusy !== "true") preview();
}

async function preview() {
  const mine = (previews += 1);
  const { market } = state;
  previewedFor = marketKey();
  let problem = null;
  try {
    const bid = readBid();
    const quote = await api("quotes", bid);
    if (mine === previews) showPreview(market, bid, quote);
  } catch (error) {
    problem = error;
    if (!(error instanceof FieldProblem)) previewedFor = "";
  }
  if (mine !== previews) return;
  markField(problem);
  say("form-problem", problem ? sentenceFor(problem) : "", "bad");
  byId("preview").hidden = Boolean(problem);
  byId("preview").ariaBusy = "false";
}

/** @param {unknown} problem */
function markField(problem) {
  for (const input of byId("bid-form").querySelectorAll("input, select")) {
    const isWrong = problem instanceof FieldProblem && problem.id === input.id;
    input.ariaInvalid = isWrong ? "true" : null;
    if (isWrong) input.setAttribute("aria-describedby", "form-problem");
    else input.removeAttribute("aria-describedby");
  }
}

/** @param {Account | null} latest The connected account, if it has been read. */
export function showBidder(latest) {
  account = latest;
  showButtons();
}

function showButtons() {
  const isReplacing = ["live", "exhausted"].includes(account?.standing?.state ?? "");
  setText("place", !session ? "Connect to bid" : isReplacing ? "Replace my bid" : "Place my bid");
  enable("place", !bidding.name);
  byId("bid-direct").hidden = !bidding.needsDirect;
  const { market } = state;
  const funds = account && `Your wallet holds ${money(market, account.wallet)}.`;
  setText("bid-funds", funds ?? "");
  byId("test-coins").hidden = !(market.trial_accounts && account && Number(account.wallet) < 1);
}

async function getTestCoins() {
  byId("place").focus(); // The button that was pressed is about to go.
  try {
    await api("trial-accounts/coins", { address: session?.account });
    say("bid-status", "Your wallet has test coins. They are worth nothing elsewhere.", "good");
  } catch (error) {
    say("bid-status", sentenceFor(error), "bad");
  }
  onTask();
}

/** @param {boolean} isDirect */
function place(isDirect) {
  if (!session) return chooseWallet();
  const { account: address } = session;
  const { market } = state;
  bidding.run("bid", async (progress) => {
    const bid = checkedBid();
    await walletOf(address);
    /** @type {Quote} */
    const quote = await api("quotes", { ...bid, account: address });
    const deposit = toUnits(quote.missing_deposit ?? "0", market.decimals);
    // The server prepares no steps for a deposit that the wallet cannot cover.
    if (!quote.steps.length) throw await tooLittleMoney(address, deposit);
    showPreview(market, bid, quote);
    // A deposit of the chain's own coin needs a transaction anyway, which can carry the bid too.
    const { steps: relayed, direct_steps: direct } = quote;
    const steps = isDirect || direct.length < relayed.length ? direct : relayed;
    await carryOut(steps, { action: "bid", market, account: address, bid, deposit }, progress);
    return "Your bid is placed. You can follow it below, under “Your account”.";
  });
}

function checkedBid() {
  try {
    const bid = readBid();
    requireStations(bid);
    return bid;
  } catch (error) {
    if (error instanceof FieldProblem) {
      field(error.id).closest("details")?.toggleAttribute("open", true);
      field(error.id).focus();
    }
    throw error;
  }
}

/** @param {string} address @param {bigint} deposit */
async function tooLittleMoney(address, deposit) {
  const { market } = state;
  /** @type {Account} */
  const { wallet } = await api(`accounts/${address}?limit=1`);
  const needed = exactMoney(market, toCoins(deposit, market.decimals));
  return new Problem(
    `You have too little money for this bid: it needs ${needed} from your wallet, which holds ` +
      `${money(market, wallet)}. Lower the most to pay in all, or add money to the wallet.`,
  );
}
