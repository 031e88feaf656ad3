// The table of bids or users. Only one page of rows is in the document, so 10,000 stay quick,
// until it is printed. Users' text is only ever added as text nodes.

/** @typedef {string | number | null | undefined} Value */
/** @typedef {Record<string, Value>} Row */
/** @typedef {{ field: string, kind: string, heading: HTMLElement }} Column */

const PAGE = 25;
const collator = new Intl.Collator("en", { numeric: true });
let isPrinting = false;

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/**
 * @template {Element} Kind
 * @param {Element} parent
 * @param {string} selector
 * @param {new () => Kind} kind
 */
function required(parent, selector, kind) {
  const found = parent.querySelector(selector);
  if (!(found instanceof kind)) throw new Error(`The page has no ${selector}.`);
  return found;
}

/** @param {Value} value */
function isBlank(value) {
  return (value ?? "") === "";
}

/** @param {string} json What `table_data` in html_page.py gives. */
function readRows(json) {
  /** @type {Record<string, { values: Value[], places?: number[] }>} */
  const columns = JSON.parse(json);
  /** @type {Row[]} */
  const rows = [];
  for (const [field, { values, places }] of Object.entries(columns)) {
    (places?.map((place) => values[place]) ?? values).forEach((value, index) => {
      (rows[index] ??= {})[field] = value;
    });
  }
  for (const row of rows) {
    row.words = [row.name, row.station].join("\n").toLowerCase();
    row.hashes = [row.user, row.bid_transaction, row.settle_transaction].join("\n").toLowerCase();
  }
  return rows;
}

/**
 * A few digits are found in most hashes, so a short query looks in them only if it starts with 0x.
 * @param {Row} row
 * @param {string} query
 */
function matches(row, query) {
  if (String(row.words).includes(query) || row.outcome === query) return true;
  return (query.startsWith("0x") || query.length > 5) && String(row.hashes).includes(query);
}

/**
 * Blank cells come last in either direction.
 * @param {Column} column
 * @param {number} direction
 * @returns {(first: Row, second: Row) => number}
 */
function comparer({ field, kind }, direction) {
  return ({ [field]: a }, { [field]: b }) => {
    if (isBlank(a) || isBlank(b)) return Number(isBlank(a)) - Number(isBlank(b));
    if (kind === "number" || kind === "amount") return direction * (Number(a) - Number(b));
    const [first, second] = [String(a).toLowerCase(), String(b).toLowerCase()];
    if (kind === "hash") return direction * (Number(first > second) - Number(first < second));
    return direction * collator.compare(first, second);
  };
}

/**
 * @param {string} text
 * @param {string} kind
 */
function abridged(text, kind) {
  if (kind === "hash") return `${text.slice(0, 8)}…`;
  if (kind !== "number" && kind !== "amount") return text;
  const [number, decimals] = [Number(text), kind === "amount" ? 4 : 2];
  return number && number < 10 ** -decimals ? number.toPrecision(2) : number.toFixed(decimals);
}

class Table {
  /** @param {Element} section */
  constructor(section) {
    this.section = section;
    this.rows = readRows(required(section, "script", HTMLScriptElement).text);
    this.selected = this.rows;
    this.first = 0;
    this.search = required(section, "[type=search]", HTMLInputElement);
    this.filter = required(section, "select", HTMLSelectElement);
    this.full = required(section, "[type=checkbox]", HTMLInputElement);
    this.body = required(section, "tbody", HTMLElement);
    this.status = required(section, "[role=status]", HTMLElement);
    this.steps = [...section.querySelectorAll("button")].filter((button) => button.dataset.step);
    /** @type {Column[]} */
    this.columns = [...section.querySelectorAll("th")].map((heading) => ({
      field: heading.dataset.field ?? "",
      kind: heading.className,
      heading,
    }));

    this.search.addEventListener("input", () => this.select());
    this.filter.addEventListener("change", () => this.select());
    this.full.addEventListener("change", () => this.draw());
    for (const column of this.columns) {
      column.heading.addEventListener("click", () => this.sort(column));
    }
    for (const button of this.steps) {
      button.addEventListener("click", () => this.turn(Number(button.dataset.step)));
    }
    this.rows.sort((a, b) => Number(isBlank(a.fault)) - Number(isBlank(b.fault)));
    this.select();
  }

  /** @param {Column} column */
  sort(column) {
    const direction = column.heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const { heading } of this.columns) heading.removeAttribute("aria-sort");
    column.heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    this.rows.sort(comparer(column, direction));
    this.select();
  }

  select() {
    const query = this.search.value.trim().toLowerCase();
    const kind = this.filter.value;
    this.selected = this.rows.filter(
      (row) => (!kind || row.outcome === kind || row[kind]) && matches(row, query),
    );
    this.first = 0;
    this.draw();
  }

  /** @param {number} step */
  canTurn(step) {
    const first = this.first + step * PAGE;
    return first >= 0 && first < this.selected.length;
  }

  /** @param {number} step */
  turn(step) {
    if (this.canTurn(step)) this.first += step * PAGE;
    this.draw();
  }

  // Paper has no search box to show that rows are hidden, so it gets them all.
  draw() {
    const page = isPrinting ? this.rows : this.selected.slice(this.first, this.first + PAGE);
    this.body.replaceChildren();
    for (const row of page) this.body.append(...this.lines(row));
    this.body.classList.toggle("full", this.full.checked);
    const [first, count] = isPrinting ? [0, page.length] : [this.first, this.selected.length];
    const [from, to, total] = [first + 1, first + page.length, count].map((number) =>
      number.toLocaleString("en"),
    );
    const noun = this.status.dataset.noun ?? "";
    const none = this.rows.length ? `No ${noun} matches.` : `There are no ${noun}s.`;
    const some = `${noun.charAt(0).toUpperCase()}${noun.slice(1)}s ${from} to ${to} of ${total}`;
    this.status.textContent = page.length ? some : none;
    // A disabled button would drop the keyboard's focus.
    for (const button of this.steps) {
      button.setAttribute("aria-disabled", String(!this.canTurn(Number(button.dataset.step))));
    }
  }

  /** @param {Row} row */
  lines(row) {
    const className = row.fault ? "fault" : row.notice ? "noted" : "";
    const cells = this.columns.map(({ field, kind }, index) => this.cell(row[field], kind, index));
    const line = element("tr", { className, tabIndex: -1 }, ...cells);
    if (!className) return [line];
    const remark = element("span", {}, row.fault ? `Fault: ${row.fault}` : `Notice: ${row.notice}`);
    const cell = element("td", { colSpan: cells.length }, remark);
    return [line, element("tr", { className: `remark ${className}` }, cell)];
  }

  /**
   * @param {Value} value
   * @param {string} kind
   * @param {number} index
   */
  cell(value, kind, index) {
    const cell = index ? element("td", {}) : element("th", { scope: "row" });
    cell.className = kind;
    if (isBlank(value)) return cell;
    const title = String(value);
    const text = this.full.checked ? title : abridged(title, kind);
    cell.append(element("bdi", { title, className: kind }, text));
    return cell;
  }

  /** @param {string} user */
  reveal(user) {
    this.search.value = user;
    this.filter.value = "";
    this.select();
    this.section.scrollIntoView();
    this.body.querySelector("tr")?.focus();
  }
}

/** @type {Map<Element, Table>} */
const tables = new Map();
/** @type {HTMLDetailsElement[]} */
let openedForPrint = [];

/** Build each table when it first comes into view. */
function buildOpenTables() {
  for (const section of document.querySelectorAll(".bids")) {
    if (!tables.has(section) && !section.closest("details:not([open])")) {
      tables.set(section, new Table(section));
    }
  }
}

/** @param {boolean} printing */
function setPrinting(printing) {
  if (printing === isPrinting) return;
  isPrinting = printing;
  if (printing) openedForPrint = [...document.querySelectorAll("details")].filter((one) => !one.open);
  for (const round of openedForPrint) round.open = printing;
  for (const table of tables.values()) table.draw();
  buildOpenTables();
}

/** @param {MouseEvent} event */
function followLink(event) {
  const link = event.target instanceof Element ? event.target.closest("a") : null;
  const target = link && document.getElementById(link.hash.slice(1));
  const round = target?.closest("details");
  if (!link || !target || !round) return;
  round.open = true;
  buildOpenTables();
  if (link.dataset.user) {
    event.preventDefault();
    tables.get(target)?.reveal(link.dataset.user);
  }
}

buildOpenTables();
document.addEventListener("toggle", buildOpenTables, { capture: true });
document.addEventListener("click", followLink);
window.addEventListener("beforeprint", () => setPrinting(true));
window.addEventListener("afterprint", () => setPrinting(false));
matchMedia("print").addEventListener("change", (event) => setPrinting(event.matches));
