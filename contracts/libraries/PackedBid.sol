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

    /// @notice Reads the entry at an offset in the calldata into `bid`, and returns the rest of it.
    /// @dev Slices and casts would cost about 1,500 gas more for each entry.
    function read(
        uint256 offset,
        Bid memory bid
    ) internal pure returns (address bidder, bytes20 bidHash, uint256 station, bool isAccepted) {
        uint256 accepted;
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            bidder := shr(96, calldataload(offset))
            mstore(bid, shr(152, calldataload(add(offset, 20))))
            mstore(add(bid, 0x20), shr(152, calldataload(add(offset, 33))))
            mstore(add(bid, 0x40), shr(152, calldataload(add(offset, 46))))
            mstore(add(bid, 0x60), shr(136, calldataload(add(offset, 59))))
            mstore(add(bid, 0x80), shr(136, calldataload(add(offset, 74))))
            let gamma := shr(192, calldataload(add(offset, 89)))
            mstore(add(bid, 0xa0), sub(gamma, gt(gamma, 0)))
            mstore(add(bid, 0xc0), gt(gamma, 0))
            accepted := shr(128, calldataload(add(offset, 97)))
            station := shr(240, calldataload(add(offset, SIZE)))

            let scratch := mload(0x40)
            calldatacopy(scratch, offset, SIZE)
            bidHash := shl(96, shr(96, keccak256(scratch, SIZE)))
        }
        isAccepted = accepted == 0;
        for (; accepted != 0 && !isAccepted; accepted >>= 16) {
            isAccepted = accepted & 0xffff == station;
        }
    }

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
