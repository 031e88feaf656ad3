import { byId, enable, onPress, setText } from "./dom.js";

export const PAGE_SIZE = 8;

/** The Newer and Older buttons of a list that grows at its top, where older pages must hold still. */
export class Pager {
  #id;
  #total = 0;
  /** How many entries there are from this page's top to the list's end; null on the first page. */
  #remaining = /** @type {number | null} */ (null);

  /** @param {string} id @param {() => unknown} reload */
  constructor(id, reload) {
    this.#id = id;
    const turn = (/** @type {number} */ entries) => () => {
      const offset = this.offset + entries;
      this.#remaining = offset > 0 ? this.#total - offset : null;
      reload();
    };
    onPress(`${id}-newer`, turn(-PAGE_SIZE));
    onPress(`${id}-older`, turn(PAGE_SIZE));
  }

  get offset() {
    return this.#remaining === null ? 0 : Math.max(0, this.#total - this.#remaining);
  }

  reset() {
    this.#remaining = null;
  }

  /**
   * Reads the current page, once more if the list has grown or the page was turned meanwhile.
   * @template {{total: number}} Page
   * @param {(offset: number) => Promise<Page>} read
   */
  async read(read) {
    for (;;) {
      const { offset } = this;
      const page = await read(offset);
      this.#total = page.total;
      if (offset !== this.offset) continue;
      const last = Math.min(page.total, offset + PAGE_SIZE);
      byId(`${this.#id}-pager`).hidden = page.total <= PAGE_SIZE;
      setText(
        `${this.#id}-range`,
        `${offset + 1} to ${last} of ${page.total.toLocaleString("en")}`,
      );
      enable(`${this.#id}-newer`, offset > 0);
      enable(`${this.#id}-older`, last < page.total);
      return page;
    }
  }
}
