// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Bid} from "../interfaces/IEdgeMarket.sol";
import {Limits} from "./Limits.sol";
import {Purchase} from "./Purchase.sol";

/// @title A bid in 113 bytes, as a settlement repeats it
/// @dev The bidder (20), the budget (13), alpha (13), beta (13), the signal ratio (15), the noise
/// ratio (15), gamma plus 1 or else 0 for a rational user (8), and the accepted stations (2 each,
/// the first at the right, 16 in all). A settlement's entry adds the assigned station (2).
library PackedBid {
    uint256 internal constant SIZE = 113;
    uint256 internal constant ENTRY_SIZE = SIZE + 2;
    uint256 private constant MAX_ACCEPTED = 8;
    /// @dev A 1 in each of the eight places for a station.
    uint256 private constant ONES = 0x0001_0001_0001_0001_0001_0001_0001_0001;

    /// @notice The hash by which a settlement's entry is matched to a stored bid.
    /// @dev The bid must be within `Limits`, so that no cast cuts it.
    function hash(
        address bidder,
        Bid calldata bid,
        uint16[] calldata stations,
        uint256 stationCount
    ) internal pure returns (bytes20) {
        Limits.check("stations.length", stations.length, 0, MAX_ACCEPTED);
        uint128 accepted = 0;
        for (uint256 i = 0; i < stations.length; ++i) {
            Limits.check("station", stations[i], 1, stationCount);
            accepted |= uint128(stations[i]) << uint128(16 * i);
        }
        bytes memory packed = abi.encodePacked(
            bidder,
            uint104(bid.budget),
            uint104(bid.alpha),
            uint104(bid.beta),
            uint120(bid.signalRatio),
            uint120(bid.noiseRatio),
            uint64(bid.irrational ? bid.gamma + 1 : 0),
            accepted
        );
        return bytes20(keccak256(packed));
    }

    // The readers below take the offset of an entry in the calldata. Slices and casts would cost
    // about 1,500 gas more for each entry.
    // solhint-disable no-inline-assembly

    function bidderAt(uint256 entry) internal pure returns (address bidder) {
        assembly ("memory-safe") {
            bidder := shr(96, calldataload(entry))
        }
    }

    /// @notice The station that the entry assigns.
    function stationAt(uint256 entry) internal pure returns (uint256 station) {
        assembly ("memory-safe") {
            station := shr(240, calldataload(add(entry, SIZE)))
        }
    }

    /// @notice What `hash` gives for the entry's bid.
    function hashAt(uint256 entry) internal pure returns (bytes20) {
        bytes32 whole;
        assembly ("memory-safe") {
            let scratch := mload(0x40)
            calldatacopy(scratch, entry, SIZE)
            whole := keccak256(scratch, SIZE)
        }
        return bytes20(whole);
    }

    /// @notice Whether the entry's bid accepts a station, which must be from 1 to 65,535.
    /// @dev All eight places are compared at once. A match leaves a zero in `differences`, and
    /// only a zero gains a top bit when 1 is taken from it.
    function accepts(uint256 entry, uint256 station) internal pure returns (bool) {
        uint256 accepted;
        assembly ("memory-safe") {
            accepted := shr(128, calldataload(add(entry, 97)))
        }
        unchecked {
            uint256 differences = accepted ^ (station * ONES);
            return accepted == 0 || (differences - ONES) & ~differences & (ONES << 15) != 0;
        }
    }

    /// @notice Fills `bid` from the entry.
    function read(uint256 entry, Bid memory bid) internal pure {
        assembly ("memory-safe") {
            mstore(bid, shr(152, calldataload(add(entry, 20))))
            mstore(add(bid, 0x20), shr(152, calldataload(add(entry, 33))))
            mstore(add(bid, 0x40), shr(152, calldataload(add(entry, 46))))
            mstore(add(bid, 0x60), shr(136, calldataload(add(entry, 59))))
            mstore(add(bid, 0x80), shr(136, calldataload(add(entry, 74))))
            let gamma := shr(192, calldataload(add(entry, 89)))
            mstore(add(bid, 0xa0), sub(gamma, gt(gamma, 0)))
            mstore(add(bid, 0xc0), gt(gamma, 0))
        }
    }

    // solhint-enable no-inline-assembly

    /// @notice `Purchase.quote` for a bid in memory. That library explains the arithmetic.
    /// @dev It takes only calldata, and changing that would change EdgeMarket's released bytecode.
    function quote(
        Bid memory bid,
        Purchase.Market memory market
    ) internal pure returns (uint256 rendering, uint256 bandwidth, uint256 payment) {
        unchecked {
            (rendering, bandwidth) = _spends(bid, market);
            rendering /= market.renderingPrice * 1e9;
            bandwidth /= market.bandwidthPrice * 1e9;
            uint256 cost = rendering * market.renderingPrice + bandwidth * market.bandwidthPrice;
            payment = Math.ceilDiv(cost, market.unit * 1e9);
        }
    }

    function _spends(
        Bid memory bid,
        Purchase.Market memory market
    ) private pure returns (uint256 onRendering, uint256 onBandwidth) {
        unchecked {
            uint256 budget = bid.budget * market.unit * 1e18;
            if (bid.irrational) {
                onRendering = bid.budget * market.unit * bid.gamma;
                return (onRendering, budget - onRendering);
            }

            uint256 threshold = (market.renderingPrice * 1e36) / market.mu;
            onRendering = Math.saturatingSub(bid.alpha * 1e18, threshold);
            uint256 price = market.bandwidthPrice;
            uint256 k = Math.mulDiv(bid.beta * bid.signalRatio, 1e18, price);
            if (k > 1e36) {
                uint256 root = Math.sqrt(k);
                onBandwidth = Math.mulDiv(k - 1e36, price * 1e18, (root + 1e18) * bid.noiseRatio);
                if (onRendering + onBandwidth > budget) {
                    uint256 g = (price * root * 1e18) / bid.noiseRatio;
                    uint256 means = budget + threshold;
                    onBandwidth = Purchase._balanced(bid.alpha * 1e18, means, k, root, g);
                    onBandwidth = Math.min(onBandwidth, budget);
                }
            }
            onRendering = Math.min(onRendering, budget - onBandwidth);
        }
    }
}
