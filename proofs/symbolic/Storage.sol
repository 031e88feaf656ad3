// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {VM} from "../Cheatcodes.sol";

// A market's storage, read by the names in generated/Layout.sol. scripts/prove.py writes that file
// from the compiler's output, so a field may move without any change here.

/// @notice Where a variable or a struct's member lies: slot << 32 | first bit << 16 | bits.
type Field is uint256;

/// @notice Reads a struct's members. It keeps the last slot, since a load is slow in halmos.
struct Reader {
    address market;
    uint256 base;
    uint256 slot;
    uint256 word;
}

using {read, write, slotOf, entry} for Field global;
using {get} for Reader global;

function slotOf(Field field) pure returns (uint256) {
    return Field.unwrap(field) >> 32;
}

/// @notice The first slot of a mapping's value.
function entry(Field field, uint256 key) pure returns (uint256) {
    return uint256(keccak256(abi.encode(key, field.slotOf())));
}

/// @param base The first slot of the struct, or 0 for a variable.
function read(Field field, address market, uint256 base) view returns (uint256) {
    return reader(market, base).get(field);
}

function reader(address market, uint256 base) pure returns (Reader memory) {
    return Reader(market, base, type(uint256).max, 0);
}

function get(Reader memory it, Field field) view returns (uint256) {
    unchecked {
        uint256 slot = Field.unwrap(field) >> 32;
        if (slot != it.slot) it.word = VM.load(it.market, bytes32(it.base + slot));
        it.slot = slot;
        uint256 mask = type(uint256).max >> (256 - uint16(Field.unwrap(field)));
        return (it.word >> uint16(Field.unwrap(field) >> 16)) & mask;
    }
}

function write(Field field, address market, uint256 base, uint256 value) {
    unchecked {
        bytes32 slot = bytes32(base + field.slotOf());
        uint256 shift = uint16(Field.unwrap(field) >> 16);
        uint256 mask = (type(uint256).max >> (256 - uint16(Field.unwrap(field)))) << shift;
        uint256 word = (VM.load(market, slot) & ~mask) | ((value << shift) & mask);
        VM.store(market, slot, bytes32(word));
    }
}
