// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";

/// @title Stations' capacities, which are kept in events and calldata, and stored only as a root
/// @dev Storing 4,096 stations would take 45 million gas. The root is the hash of the pages'
/// hashes, so a chunk of a settlement carries only the pages that it uses.
library Capacities {
    uint256 internal constant STATION_SIZE = 16;
    uint256 internal constant PAGE_STATIONS = 64;
    uint256 private constant PAGE_SIZE = STATION_SIZE * PAGE_STATIONS;

    /// @notice The hashes of the pages, one after another.
    function hashPages(bytes calldata pages) internal pure returns (bytes memory hashes) {
        for (uint256 start = 0; start < pages.length; start += PAGE_SIZE) {
            uint256 end = Math.min(start + PAGE_SIZE, pages.length);
            hashes = bytes.concat(hashes, keccak256(pages[start:end]));
        }
    }

    /// @notice The capacities of the station at `index` in the pages, counting from 0.
    function read(
        bytes calldata pages,
        uint256 index
    ) internal pure returns (uint256 rendering, uint256 bandwidth) {
        uint128 both = uint128(bytes16(pages[index * STATION_SIZE:]));
        return (both >> 64, uint64(both));
    }
}
