// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

// Logic without branches. halmos forks at every `if`, `&&` and `||`, so a specification written
// with them would multiply the paths of the contract by its own.

/// @notice A truth value, 0 or 1.
type Fact is uint256;

using {and as &, or as |, not as ~} for Fact global;

Fact constant TRUE = Fact.wrap(1);

function and(Fact a, Fact b) pure returns (Fact) {
    return Fact.wrap(Fact.unwrap(a) & Fact.unwrap(b));
}

function or(Fact a, Fact b) pure returns (Fact) {
    return Fact.wrap(Fact.unwrap(a) | Fact.unwrap(b));
}

function not(Fact a) pure returns (Fact) {
    return eq(Fact.unwrap(a), 0);
}

function implies(Fact a, Fact b) pure returns (Fact) {
    return ~a | b;
}

function fact(bool value) pure returns (Fact result) {
    assembly {
        result := value
    }
}

function eq(uint256 a, uint256 b) pure returns (Fact) {
    return fact(a == b);
}

function same(address a, address b) pure returns (Fact) {
    return fact(a == b);
}

function lt(uint256 a, uint256 b) pure returns (Fact) {
    return fact(a < b);
}

function le(uint256 a, uint256 b) pure returns (Fact) {
    return fact(a <= b);
}

/// @notice `value` if the condition holds, and otherwise 0.
function when(Fact condition, uint256 value) pure returns (uint256 result) {
    assembly {
        result := and(sub(0, condition), value)
    }
}

function choose(Fact condition, uint256 a, uint256 b) pure returns (uint256) {
    return when(condition, a) | when(~condition, b);
}
