// The table of bids. Only one page of rows is in the document, so 10,000 users stay quick.
// Users' text is only ever set as textContent.
"use strict";

const PAGE = 25;
const COLUMNS = [
  { field: "name", heading: "User", kind: "name" },
  { field: "user", heading: "Address", kind: "hash" },
  { field: "outcome", heading: "Outcome", kind: "text" },
  { field: "station", heading: "Station", kind: "name" },
  { field: "rendering", heading: "Rendering", kind: "number", decimals: 4 },
  { field: "bandwidth", heading: "Bandwidth", kind: "number", decimals: 4 },
  { field: "payment", heading: "Payment", kind: "number" },
  { field: "budget", heading: "Budget", kind: "number" },
  { field: "alpha", heading: "Alpha", kind: "number" },
  { field: "beta", heading: "Beta", kind: "number" },
  { field: "signal_ratio", heading: "Signal", kind: "number" },
  { field: "gamma", heading: "Gamma", kind: "number" },
  { field: "bid_transaction", heading: "Bid tx", kind: "hash" },
  { field: "settle_transaction", heading: "Settle tx", kind: "hash" },
];
const collator = new Intl.Collator("en", { numeric: true });

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function readRows(script) {
  const { count, columns, hashes } = JSON.parse(script.textContent);
  return Array.from({ length: count }, (_, index) => {
    const row = Object.fromEntries(Object.entries(columns).map(([field, values]) => [field, values[index]]));
    row.bid_transaction = hashes[row.bid_transaction];
    row.settle_transaction = hashes[row.settle_transaction];
    row.words = `${row.name}\n${row.station}`.toLowerCase();
    row.hashes = `${row.user}\n${row.bid_transaction}\n${row.settle_transaction}`.toLowerCase();
    return row;
  });
}

// A few digits are found in most hashes, so a short query looks in them only if it starts with 0x.
function matches(row, query) {
  const inHashes = query.startsWith("0x") || query.length > 5;
  return row.words.includes(query) || row.outcome === query || (inHashes && row.hashes.includes(query));
}

function comparer({ field, kind }, direction) {
  const blank = (value) => value === null || value === "";
  const order = {
    number: (a, b) => a - b,
    hash: (a, b) => (a.toLowerCase() > b.toLowerCase()) - (a.toLowerCase() < b.toLowerCase()),
  }[kind] ?? collator.compare;
  return ({ [field]: a }, { [field]: b }) =>
    blank(a) || blank(b) ? blank(a) - blank(b) : direction * order(a, b);
}

function abridged(value, { kind, decimals = 2 }) {
  if (kind === "hash") return `${value.slice(0, 8)}…`;
  if (kind !== "number") return value;
  const number = Number(value);
  return number && number < 10 ** -decimals ? number.toPrecision(2) : number.toFixed(decimals);
}

class BidTable {
  constructor(section) {
    const find = (selector) => section.querySelector(selector);
    this.section = section;
    this.rows = readRows(find("script"));
    this.columns = COLUMNS.filter(({ field }) => field !== "name" || this.rows.some((row) => row.name));
    this.search = find("input[type=search]");
    this.filter = find("select");
    this.full = find("input[type=checkbox]");
    this.body = find("tbody");
    this.status = find("[role=status]");
    this.steps = [...section.querySelectorAll("[data-step]")];
    this.headings = this.columns.map((column) => this.heading(column));
    find("thead tr").append(...this.headings);

    this.search.addEventListener("input", () => this.select());
    this.filter.addEventListener("change", () => this.select());
    this.full.addEventListener("change", () => this.draw());
    for (const button of this.steps) {
      button.addEventListener("click", () => this.turn(Number(button.dataset.step)));
    }
    this.rows.sort((a, b) => Boolean(b.fault) - Boolean(a.fault));
    this.select();
  }

  heading(column) {
    const button = element("button", { type: "button" }, column.heading);
    const cell = element("th", { scope: "col", className: column.kind }, button);
    button.addEventListener("click", () => {
      const direction = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of this.headings) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      this.rows.sort(comparer(column, direction));
      this.select();
    });
    return cell;
  }

  select() {
    const query = this.search.value.trim().toLowerCase();
    const kind = this.filter.value;
    const shown = (row) => !kind || row.outcome === kind || row[kind];
    this.selected = this.rows.filter((row) => shown(row) && matches(row, query));
    this.first = 0;
    this.draw();
  }

  canTurn(step) {
    const first = this.first + step * PAGE;
    return first >= 0 && first < this.selected.length;
  }

  turn(step) {
    if (this.canTurn(step)) this.first += step * PAGE;
    this.draw();
  }

  draw() {
    const page = this.selected.slice(this.first, this.first + PAGE);
    this.body.replaceChildren(...page.flatMap((row) => this.lines(row)));
    const [from, to, total] = [this.first + 1, this.first + page.length, this.selected.length]
      .map((count) => count.toLocaleString("en"));
    const none = this.rows.length ? "No bid matches." : "There are no bids.";
    this.status.textContent = page.length ? `Bids ${from} to ${to} of ${total}` : none;
    // A disabled button would drop the keyboard's focus.
    for (const button of this.steps) {
      button.setAttribute("aria-disabled", !this.canTurn(Number(button.dataset.step)));
    }
  }

  lines(row) {
    const className = row.fault ? "fault" : row.notice ? "noted" : "";
    const cells = this.columns.map((column, index) => this.cell(row[column.field], column, index));
    const line = element("tr", { className, tabIndex: -1 }, ...cells);
    if (!className) return [line];
    const remark = element("span", {}, row.fault ? `Fault: ${row.fault}` : `Notice: ${row.notice}`);
    const cell = element("td", { colSpan: cells.length }, remark);
    return [line, element("tr", { className: `remark ${className}` }, cell)];
  }

  cell(value, column, index) {
    const cell = index ? element("td", {}) : element("th", { scope: "row" });
    cell.className = column.kind;
    if (value === null || value === "") return cell;
    const text = this.full.checked ? String(value) : abridged(value, column);
    cell.append(element("bdi", { title: value, className: this.full.checked ? "" : column.kind }, text));
    return cell;
  }

  reveal(user) {
    this.search.value = user;
    this.filter.value = "";
    this.select();
    this.section.scrollIntoView();
    this.body.firstElementChild?.focus();
  }
}

const tables = new Map();

function tableOf(round) {
  if (!tables.has(round)) tables.set(round, new BidTable(round.querySelector(".bids")));
  return tables.get(round);
}

for (const round of document.querySelectorAll("details.round")) {
  if (round.open) tableOf(round);
  round.addEventListener("toggle", () => tableOf(round));
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  const round = link && document.querySelector(link.hash)?.closest("details");
  if (!round) return;
  round.open = true;
  if (link.dataset.user) {
    event.preventDefault();
    tableOf(round).reveal(link.dataset.user);
  }
});
