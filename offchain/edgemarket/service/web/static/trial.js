// A funded account that a development chain's server signs for, behind the interface of a wallet.

import { api } from "./api.js";
import { Problem, ServerProblem } from "./problems.js";

/** @import {Provider} from "./types.js" */

/** @returns {Promise<string>} The token that gives the use of a new account. */
export const newTrialToken = async () => (await api("trial-accounts", {})).token;

/** @param {string} token @returns {Provider} */
export function trialProvider(token) {
  return {
    async request({ method, params = [] }) {
      const call = { method: method === "eth_requestAccounts" ? "eth_accounts" : method, params };
      try {
        return (await api("trial-accounts/rpc", call, { Authorization: `Bearer ${token}` })).result;
      } catch (error) {
        if (!(error instanceof ServerProblem) || error.status) throw error;
        throw new Problem("A trial account is kept by the server, so it works once that is back.");
      }
    },
  };
}
