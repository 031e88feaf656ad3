// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {CapacityPages} from "../interfaces/IStandingMarket.sol";

/// @title Stations' capacities, which are kept in events and calldata, and stored only as a root
/// @dev Storing 4,096 stations would take 45 million gas. The root is the hash of the pages'
/// hashes, so a chunk of a settlement carries only the pages that it uses.
library Capacities {
    uint256 internal constant STATION_SIZE = 16;
    uint256 private constant PAGE_STATIONS = 64;
    uint256 private constant PAGE_SIZE = STATION_SIZE * PAGE_STATIONS;

    /// @notice The root of all stations' capacities.
    function rootOfAll(bytes calldata capacities) internal pure returns (bytes32) {
        return keccak256(_hashes(capacities));
    }

    /// @notice The root that a run of pages belongs to.
    function rootOf(CapacityPages calldata run) internal pure returns (bytes32) {
        return keccak256(abi.encodePacked(run.hashesBefore, _hashes(run.pages), run.hashesAfter));
    }

    /// @notice The numbers of the first and the last station in a run of pages.
    /// @dev The length of calldata is far too small for these to overflow.
    function stationsIn(
        CapacityPages calldata run
    ) internal pure returns (uint256 first, uint256 last) {
        unchecked {
            uint256 skipped = run.hashesBefore.length * PAGE_STATIONS;
            return (skipped + 1, skipped + run.pages.length / STATION_SIZE);
        }
    }

    /// @notice The capacities of the station at `index` in a run of pages, counting from 0.
    function read(
        CapacityPages calldata run,
        uint256 index
    ) internal pure returns (uint256 rendering, uint256 bandwidth) {
        uint128 both = uint128(bytes16(run.pages[index * STATION_SIZE:]));
        return (both >> 64, uint64(both));
    }

    /// @dev The hashes of the pages, one after another.
    function _hashes(bytes calldata pages) private pure returns (bytes memory hashes) {
        for (uint256 start = 0; start < pages.length; start += PAGE_SIZE) {
            uint256 end = Math.min(start + PAGE_SIZE, pages.length);
            hashes = bytes.concat(hashes, keccak256(pages[start:end]));
        }
    }
}
