// Finds wallets by EIP-6963, connects one, and keeps track of its account and chain.

import { byId, html, onPress, say, setText } from "./dom.js";
import { Problem, sentenceFor, walletCode } from "./problems.js";
import { state } from "./state.js";
import { newTrialToken, trialProvider } from "./trial.js";
import { chainName, shortAddress } from "./words.js";

/** @import {Provider} from "./types.js" */
/** @typedef {{name: string, provider: Provider, rdns?: string, trialToken?: string}} Wallet */
/** @typedef {Wallet & {account: string, chainId: number}} Session */

const UNKNOWN_CHAIN = 4902;
const dialog = /** @type {HTMLDialogElement} */ (byId("wallets"));

/** @type {Session | null} */
export let session = null;
let onChange = () => {};

export const isOnChain = () => session?.chainId === state.market.chain_id;

/** @param {unknown} one @param {unknown} other */
export const isSameHex = (one, other) =>
  typeof one === "string" && typeof other === "string" && one.toLowerCase() === other.toLowerCase();

/** @param {() => void} changed */
export function startWallets(changed) {
  onChange = changed;
  const { rdns, trialToken } = remembered();
  const announced = new Set();
  window.addEventListener("eip6963:announceProvider", (event) => {
    const { info, provider } = /** @type {CustomEvent} */ (event).detail ?? {};
    if (!info || !provider || announced.has(info.uuid)) return;
    announced.add(info.uuid);
    const wallet = { name: String(info.name), rdns: String(info.rdns), provider };
    offer(wallet, String(info.icon));
    if (wallet.rdns === rdns) resume(wallet);
  });
  window.dispatchEvent(new Event("eip6963:requestProvider"));
  if (trialToken && state.market.trial_accounts) resume(trialWallet(trialToken));

  byId("trial-offer").hidden = !state.market.trial_accounts;
  onPress("trial", () =>
    connect(async () => trialWallet(remembered().trialToken ?? (await newTrialToken()))),
  );
  onPress("connect", chooseWallet);
  onPress("account-connect", chooseWallet);
  onPress("close-wallets", () => dialog.close());
  onPress("disconnect", () => {
    dialog.close();
    remember({});
    setSession(null);
  });
  onPress("switch-chain", () =>
    switchChain().then(
      () => isOnChain() && byId("connect").focus(),
      (error) => say("chain-notice", `${sentenceFor(error)} ${wrongChain()}`),
    ),
  );
}

export function chooseWallet() {
  say("wallet-status", "");
  dialog.showModal();
}

/** @param {string} trialToken @returns {Wallet} */
const trialWallet = (trialToken) => ({
  name: "Trial account",
  provider: trialProvider(trialToken),
  trialToken,
});

/** @param {Wallet} wallet @param {string} icon */
function offer(wallet, icon) {
  const image = icon.startsWith("data:image/") && html("img", { src: icon, alt: "" });
  const button = html("button", { type: "button" }, image, html("bdi", {}, wallet.name));
  button.addEventListener("click", () => connect(async () => wallet));
  byId("wallet-list").append(button);
  byId("no-wallet").hidden = true;
}

/** @param {() => Promise<Wallet>} obtain */
async function connect(obtain) {
  say("wallet-status", "Connecting…", "busy");
  try {
    const found = await sessionOf(await obtain(), "eth_requestAccounts");
    if (!found) throw new Problem("The wallet shared no account. Unlock it, and try again.");
    remember(found);
    dialog.close();
    setSession(found);
  } catch (error) {
    if (!session) remember({});
    say("wallet-status", sentenceFor(error), "bad");
  }
}

/** Picks up the wallet of before a reload, without asking the user. @param {Wallet} wallet */
async function resume(wallet) {
  const found = await sessionOf(wallet, "eth_accounts").catch(() => null);
  if (found && !session) setSession(found);
}

/** @param {Wallet} wallet @param {string} method @returns {Promise<Session | null>} */
async function sessionOf(wallet, method) {
  const [account] = await wallet.provider.request({ method });
  const chainId = Number(await wallet.provider.request({ method: "eth_chainId" }));
  return account ? { ...wallet, account, chainId } : null;
}

/** @param {Session | null} next */
function setSession(next, notice = "") {
  if (session?.provider !== next?.provider) {
    session?.provider.removeListener?.("accountsChanged", onAccounts);
    session?.provider.removeListener?.("chainChanged", onChain);
    next?.provider.on?.("accountsChanged", onAccounts);
    next?.provider.on?.("chainChanged", onChain);
  }
  session = next;
  setText("wallet-name", next ? `${next.name}: ` : "");
  setText("wallet-account", next ? shortAddress(next.account) : "Connect a wallet");
  byId("connect").classList.toggle("primary", !next);
  byId("disconnect").hidden = !next;
  byId("switch-chain").hidden = !next || isOnChain();
  say("chain-notice", !next || isOnChain() ? "" : wrongChain());
  say("wallet-notice", notice);
  onChange();
}

/** @param {string[]} accounts */
function onAccounts([account]) {
  if (!session || isSameHex(account, session.account)) return;
  if (!account) return setSession(null, "Your wallet has disconnected. Any bid of yours goes on.");
  setSession(
    { ...session, account },
    `Your wallet switched to the account ${shortAddress(account)}, which the page now shows. ` +
      "Any bid of the other account goes on.",
  );
}

/** @param {string} chainId */
function onChain(chainId) {
  if (session && Number(chainId) !== session.chainId) {
    setSession({ ...session, chainId: Number(chainId) });
  }
}

const wrongChain = () =>
  `Your wallet is on another network. This market runs on ${chainName(state.market)}.`;

async function switchChain() {
  if (!session) return;
  const { provider } = session;
  const { chain_id: id, wallet_chain: chain } = state.market;
  const chainId = `0x${id.toString(16)}`;
  const ask = () =>
    provider.request({ method: "wallet_switchEthereumChain", params: [{ chainId }] });
  try {
    await ask();
  } catch (error) {
    if (walletCode(error) !== UNKNOWN_CHAIN) throw error;
    if (!chain) throw new Problem(`Add the network with chain id ${id} in your wallet's settings.`);
    const rpcUrls = chain.rpcUrls.map((url) => new URL(url, location.href).href);
    await provider.request({ method: "wallet_addEthereumChain", params: [{ ...chain, rpcUrls }] });
    // A wallet that adds a chain need not switch to it.
    if (Number(await provider.request({ method: "eth_chainId" })) !== id) await ask();
  }
  onChain(await provider.request({ method: "eth_chainId" }));
}

/**
 * The wallet, if it is still on this account and the market's chain. It is asked afresh, since not
 * every wallet announces a change.
 * @param {string} account
 */
export async function walletOf(account) {
  if (session) {
    const { provider } = session;
    onAccounts(await provider.request({ method: "eth_accounts" }));
    onChain(await provider.request({ method: "eth_chainId" }));
  }
  if (!session || !isSameHex(session.account, account)) {
    throw new Problem(
      "Your wallet changed its account along the way, so the page went no further.",
    );
  }
  if (!isOnChain()) throw new Problem(`${wrongChain()} Switch to it, and try again.`);
  return session.provider;
}

// The choice of wallet lasts as long as the tab. A browser may forbid even that.
/** @returns {{rdns?: string, trialToken?: string}} */
function remembered() {
  try {
    return JSON.parse(sessionStorage.getItem(state.market.contract) ?? "{}");
  } catch {
    return {};
  }
}

/** @param {{rdns?: string, trialToken?: string}} wallet */
function remember({ rdns, trialToken }) {
  try {
    sessionStorage.setItem(state.market.contract, JSON.stringify({ rdns, trialToken }));
  } catch {
    // The user connects again after a reload.
  }
}
