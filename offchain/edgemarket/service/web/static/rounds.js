// Every past round, with a link to its audit.

import { api } from "./api.js";
import { byId, html, numberCell, update } from "./dom.js";
import { showHistory } from "./overview.js";
import { PAGE_SIZE, Pager } from "./pager.js";
import { RESOURCES } from "./types.js";
import { figure, moment } from "./words.js";

/** @import {Round} from "./types.js" */

const CHARTED_ROUNDS = 60;
/** @type {Record<string, string>} */
const STATUSES = { finalised: "settled", expired: "void" };

// A failure here is reported by the next poll, which then tries again.
const pager = new Pager("rounds", () => refreshRounds().catch(() => {}));

export async function refreshRounds() {
  /** @type {{rounds: Round[], total: number}} */
  const recent = await api(`rounds?limit=${CHARTED_ROUNDS}`);
  showHistory(recent.rounds);
  /** @type {typeof recent} */
  const page = await pager.read(async (offset) =>
    offset ? api(`rounds?offset=${offset}&limit=${PAGE_SIZE}`) : recent,
  );
  byId("no-rounds").hidden = page.total > 0;
  byId("rounds-table").hidden = page.total === 0;
  update(byId("round-rows"), page.rounds.slice(0, PAGE_SIZE).map(row));
}

/** @param {Round} round */
function row({ round, status, start, prices, bids, served, revenue }) {
  const link = { href: `/rounds/${round}/audit`, target: "_blank", rel: "noopener" };
  const audit = html("a", { ...link, "aria-label": `Audit of round ${round}` }, "Audit");
  return html(
    "tr",
    { "data-key": round },
    html("th", { scope: "row" }, `${round}`),
    html("td", {}, audit),
    html("td", {}, html("span", { class: `tag ${status}` }, STATUSES[status] ?? status)),
    html("td", { class: "when" }, moment(start)),
    ...RESOURCES.map((name) => numberCell(prices ? figure(prices[name]) : "–")),
    numberCell(`${served} of ${bids}`),
    numberCell(figure(revenue)),
  );
}
