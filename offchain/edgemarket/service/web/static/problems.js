// What can go wrong, and the sentence that the user gets for it.

/** A failure whose message is written for the user. */
export class Problem extends Error {}

/** The server refused a request, or did not answer; then `status` is 0. */
export class ServerProblem extends Problem {
  /** @param {string} message @param {number} status @param {string} [code] */
  constructor(message, status, code) {
    super(message);
    this.status = status;
    this.code = code;
  }

  /** Whether the fault lies with the server, so that a direct transaction may still work. */
  get isOutage() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

/** Whether the server asks for a pause, which is no outage. @param {unknown} error */
export const isBusy = (error) =>
  error instanceof ServerProblem && (error.status === 429 || error.code === "busy_settling");

/** @type {Record<number, string>} */
const WALLET_CODES = {
  4001: "You declined the request in your wallet, so it was not carried out.",
  4100: "Your wallet has not allowed this page to use the account. Connect it again.",
  4200: "Your wallet cannot do what this step needs. Try another wallet.",
  4900: "Your wallet has lost its connection to the network. Try again when it is back.",
  4901: "Your wallet has lost its connection to the market's network. Try again when it is back.",
  [-32002]: "Your wallet is already showing a request. Open it, and answer that one first.",
};

/** A wallet's error code. Some wallets wrap one error in another. @param {any} error */
export const walletCode = (error) => error?.data?.originalError?.code ?? error?.code;

/** @param {any} error */
export function sentenceFor(error) {
  if (error instanceof Problem) return error.message;
  const known = WALLET_CODES[walletCode(error)];
  if (known) return known;
  const said = String(error?.data?.message ?? error?.message ?? error);
  if (/insufficient funds|exceeds (allowance|(the )?balance)|enough (funds|balance)/i.test(said)) {
    return (
      "Your wallet has too little of the network's own coin for this transaction and its fee. " +
      "Add some, and try again."
    );
  }
  return `Your wallet could not do that. It says: ${said.slice(0, 200)}`;
}
