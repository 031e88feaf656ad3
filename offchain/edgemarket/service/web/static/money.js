// Exact money: decimal text in coins, and BigInt in the asset's smallest unit.

/**
 * A number as a user typed it, in plain decimal form; null if it is not one.
 * Some phones offer only a comma, so one is a decimal point, unless it could mark thousands.
 * @param {string} typed
 */
export function decimalText(typed) {
  const text = typed.trim();
  const [, whole, fraction] = /^(\d*)(?:[.,](\d*))?$/.exec(text) ?? [];
  if (!(whole || fraction) || /^[1-9]\d{0,2},\d{3}$/.test(text)) return null;
  return `${BigInt(whole)}.${fraction ?? ""}`.replace(/\.?0*$/, "");
}

/**
 * Throws a RangeError if the sum is finer than the asset.
 * @param {string} coins @param {number} decimals
 */
export function toUnits(coins, decimals) {
  const [whole, fraction = ""] = coins.split(".");
  const digits = fraction.replace(/0+$/, "");
  if (digits.length > decimals) throw new RangeError(`Give at most ${decimals} decimals.`);
  return BigInt(whole + digits.padEnd(decimals, "0"));
}

/** @param {bigint} units @param {number} decimals */
export function toCoins(units, decimals) {
  const one = 10n ** BigInt(decimals);
  return `${units / one}.${String(units % one).padStart(decimals, "0")}`.replace(/\.?0*$/, "");
}
