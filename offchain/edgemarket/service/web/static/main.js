// Starts the parts of the page, and keeps them up to date.

import { refreshAccount } from "./account.js";
import { api, isNodeLost, pause } from "./api.js";
import { bidding, onEdit, refreshPreview, startBidding } from "./bid.js";
import { byId, say } from "./dom.js";
import { leaving, startLeaving } from "./leave.js";
import { showClock, showMarket } from "./overview.js";
import { isBusy, Problem } from "./problems.js";
import { refreshRounds } from "./rounds.js";
import { setMarket, state } from "./state.js";
import { showStations, startStations } from "./stations.js";
import { startWallets } from "./wallet.js";

/** @import {Market} from "./types.js" */

const STILL_POSSIBLE =
  "The figures here may be out of date. Your money is in the contract: keep this page open, and " +
  "you can still stop your bid and withdraw through your wallet.";

let hasStarted = false;
let drawnStations = "";

function start() {
  hasStarted = true;
  byId("loading").hidden = true;
  for (const id of ["content", "connect", "sections", "identity"]) byId(id).hidden = false;
  startStations(onEdit);
  // What one kind of action last said is out of date once the other kind begins.
  startBidding(() => {
    if (bidding.name) leaving.clear();
    refreshAccount();
  });
  startLeaving(() => {
    if (leaving.name) bidding.clear();
    refreshAccount();
  });
  startWallets(refreshAccount);
  setInterval(showClock, 250);
}

async function refreshMarket() {
  /** @type {Market} */
  const market = await api("market");
  const { contract, chain_id: chainId, clock } = hasStarted ? state.market : market;
  const isSame = contract === market.contract && chainId === market.chain_id;
  if (!isSame || clock.genesis !== market.clock.genesis) {
    throw new Problem("The server now runs another market. Reload the page to see that one.");
  }
  if (market.timestamp === state.market.timestamp && (await isNodeLost())) {
    throw new Problem("The market's server has lost touch with the network.");
  }
  setMarket(market);
  if (!hasStarted) start();
  showMarket();
  refreshPreview();

  const stations = JSON.stringify(market.stations);
  if (stations !== drawnStations) showStations();
  drawnStations = stations;
  await refreshRounds();
}

async function poll() {
  try {
    await refreshMarket();
    state.isServerLost = false;
    say("server-notice", "");
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (hasStarted && isBusy(error)) return;
    state.isServerLost = true;
    const outlook = hasStarted ? STILL_POSSIBLE : "The page keeps trying.";
    say("server-notice", `${error.message} ${outlook}`, "bad");
  }
  if (hasStarted) await refreshAccount();
}

for (;;) {
  if (!document.hidden || !hasStarted) await poll().catch(reportError);
  // Four times a round, but not more often than every second, nor less than every five.
  await pause(hasStarted ? Math.min(5000, Math.max(1000, 250 * state.market.clock.period)) : 1000);
}
