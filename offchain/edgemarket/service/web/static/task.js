import { say } from "./dom.js";
import { ServerProblem, sentenceFor } from "./problems.js";

/** @import {Progress} from "./steps.js" */

/** The button that does each action without the relayer. @type {Record<string, string>} */
const DIRECT = {
  bid: "Bid directly",
  cancellation: "Stop directly",
  withdrawal: "Withdraw directly",
};

/** One action at a time, with its progress and its end told in one notice. */
export class Task {
  /** The action under way, or "". */
  name = "";
  /** Whether the relayer has failed or is slow, so that a direct transaction is worth offering. */
  needsDirect = false;
  #running = new AbortController();
  #notice;
  #onChange;

  /** @param {string} notice The id of the notice. @param {() => unknown} onChange */
  constructor(notice, onChange) {
    this.#notice = notice;
    this.#onChange = onChange;
  }

  /**
   * Takes over from any action that is still waiting.
   * @param {string} name
   * @param {(progress: Progress) => Promise<string>} work Gives the sentence for its success.
   */
  async run(name, work) {
    this.#running.abort();
    const { signal } = (this.#running = new AbortController());
    /** @param {string} sentence @param {"busy" | "good" | "bad"} tone */
    const tell = (sentence, tone = "busy") => signal.aborted || say(this.#notice, sentence, tone);
    const offer = `“${DIRECT[name]}” sends it from your wallet instead, for a small network fee.`;
    const onSlowRelayer = () => {
      if (signal.aborted) return;
      tell(`The market's server has not passed it on yet, so it is not done. ${offer}`);
      this.needsDirect = true;
      this.#onChange();
    };
    this.name = name;
    tell("Preparing…");
    this.#onChange();
    let isOutage = false;
    try {
      tell(await work({ report: tell, onSlowRelayer, signal }), "good");
    } catch (error) {
      // A bid cannot be prepared without the server, even to send it directly.
      isOutage =
        error instanceof ServerProblem && error.isOutage && (name !== "bid" || error.status > 0);
      tell(sentenceFor(error) + (isOutage ? ` ${offer}` : ""), "bad");
    }
    if (signal.aborted) return;
    [this.name, this.needsDirect] = ["", isOutage];
    this.#onChange();
  }

  /** Clears what the last action said, unless one is under way. */
  clear() {
    if (!this.name) say(this.#notice, "");
  }
}
