/**
 * The parts of the API's answers that the page reads. /openapi.json describes them in full.
 *
 * @typedef {string} Coins Money as exact decimal text.
 * @typedef {"rendering" | "bandwidth"} Resource
 * @typedef {Record<Resource, number>} Pair
 *
 * @typedef {object} Station
 * @property {string} id
 * @property {number | null} latitude
 * @property {number | null} longitude
 * @property {number | null} radius_km
 * @property {number} rendering_capacity
 * @property {number} bandwidth_capacity
 * @property {number} rendering
 * @property {number} bandwidth
 * @property {number} users
 *
 * @typedef {object} Terms
 * @property {string} hash
 * @property {number} mu
 * @property {number} noise
 * @property {Coins} minimum_budget
 * @property {[number, number]} rendering_price_band
 * @property {[number, number]} bandwidth_price_band
 *
 * @typedef {object} Market
 * @property {number} chain_id
 * @property {string} contract
 * @property {string} provider
 * @property {string | null} token
 * @property {number} decimals
 * @property {Record<Resource | "symbol", string | null>} units
 * @property {number} timestamp
 * @property {{genesis: number, period: number, lead: number}} clock
 * @property {number} round
 * @property {number} bids
 * @property {Terms} terms
 * @property {Station[]} stations
 * @property {number | null} last_finalised_round
 * @property {Pair | null} prices
 * @property {boolean} trial_accounts
 * @property {{chainName: string, rpcUrls: string[]} | null} wallet_chain
 * @property {Record<"cancelBid" | "withdraw" | "accountOf", string>} selectors
 *
 * @typedef {object} Round
 * @property {number} round
 * @property {string} status
 * @property {number} start
 * @property {Pair | null} prices
 * @property {number} bids
 * @property {number} served
 * @property {Coins} revenue
 *
 * @typedef {object} Standing
 * @property {"live" | "exhausted" | "cancelled" | "ended" | "lapsed"} state
 * @property {string | null} reason
 * @property {Coins} budget
 * @property {Coins} allowance
 * @property {Coins} allowance_left
 * @property {number | null} until
 * @property {string[]} stations
 * @property {number} rounds_left
 * @property {number | null} rounds_expected
 *
 * @typedef {object} Message
 * @property {string} id
 * @property {string} kind
 * @property {"pending" | "mined" | "refused"} state
 * @property {string | null} reason
 *
 * @typedef {object} AccountRound
 * @property {number} round
 * @property {number} start
 * @property {"served" | "unserved" | "pending" | "refunded"} outcome
 * @property {string | null} station
 * @property {number} rendering
 * @property {number} bandwidth
 * @property {Coins} payment
 * @property {string | null} reason
 *
 * @typedef {object} Account
 * @property {string} address
 * @property {Coins} free
 * @property {Coins} locked
 * @property {Coins} wallet
 * @property {Standing | null} standing
 * @property {string | null} reason
 * @property {Message[]} messages
 * @property {AccountRound[]} rounds
 * @property {number} total
 *
 * @typedef {{alpha: number, beta: number, signal: number, interference: number}} Coefficients
 * @typedef {{budget: Coins, allowance: Coins, station: string[], until?: number}} Limits
 * @typedef {Limits & (Coefficients | {gamma: number})} Bid
 *
 * @typedef {{domain: any, primaryType: string, message: any}} TypedData
 * @typedef {{from: string, to: string, data: string, value?: string}} Transaction
 * @typedef {{kind: "sign", typed_data: TypedData}} SignStep
 * @typedef {{kind: "transaction", transaction: Transaction}} TransactionStep
 * @typedef {SignStep | TransactionStep} Step
 *
 * @typedef {Pair & {prices: Pair, payment: Coins}} Purchase
 *
 * @typedef {object} Quote
 * @property {Purchase[]} purchases
 * @property {Purchase | null} at_last_prices
 * @property {number} rounds_at_least
 * @property {number | null} rounds_expected
 * @property {Coins} most_lost
 * @property {Coins | null} missing_deposit
 * @property {string[]} warnings
 * @property {Step[]} steps
 * @property {Step[]} direct_steps
 *
 * @typedef {object} Provider A wallet, as EIP-1193 describes it.
 * @property {(call: {method: string, params?: unknown[]}) => Promise<any>} request
 * @property {(event: string, listener: (value: any) => void) => void} [on]
 * @property {(event: string, listener: (value: any) => void) => void} [removeListener]
 */

/** @type {Resource[]} */
export const RESOURCES = ["rendering", "bandwidth"];
