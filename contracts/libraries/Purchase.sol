// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Bid} from "../interfaces/IEdgeMarket.sol";

/// @title A user's best response to two prices, in integers
/// @dev Within the ranges of `Limits` nothing here overflows or divides by zero: the notes give
/// the largest values, against 1.1e77 for a word. A "spend" is money with 36 decimals.
/// offchain/edgemarket/contract/purchase.py repeats this library step for step.
library Purchase {
    /// @param unit One smallest unit of the asset, with 18 decimals.
    struct Market {
        uint256 mu;
        uint256 renderingPrice;
        uint256 bandwidthPrice;
        uint256 unit;
    }

    /// @notice The amounts round down, so their cost rounded up is still within the budget.
    function quote(
        Bid calldata bid,
        Market memory market
    ) internal pure returns (uint256 rendering, uint256 bandwidth, uint256 payment) {
        unchecked {
            (rendering, bandwidth) = _spends(bid, market);
            rendering /= market.renderingPrice * 1e9;
            bandwidth /= market.bandwidthPrice * 1e9;
            uint256 cost = rendering * market.renderingPrice + bandwidth * market.bandwidthPrice;
            payment = Math.ceilDiv(cost, market.unit * 1e9);
        }
    }

    /// @dev With k = beta * signalRatio / bandwidthPrice, a user whose budget does not bind spends
    /// alpha - renderingPrice / mu on rendering, and buys (sqrt(k) - 1) / noiseRatio of bandwidth.
    /// That is computed as (k - 1) / (sqrt(k) + 1), which keeps its digits when k is near 1.
    function _spends(
        Bid calldata bid,
        Market memory market
    ) private pure returns (uint256 onRendering, uint256 onBandwidth) {
        unchecked {
            uint256 budget = bid.budget * market.unit * 1e18; // 1e48
            if (bid.irrational) {
                onRendering = bid.budget * market.unit * bid.gamma;
                return (onRendering, budget - onRendering);
            }

            uint256 threshold = (market.renderingPrice * 1e36) / market.mu; // 1e54
            onRendering = Math.saturatingSub(bid.alpha * 1e18, threshold);
            uint256 price = market.bandwidthPrice;
            uint256 k = Math.mulDiv(bid.beta * bid.signalRatio, 1e18, price); // 1e75
            if (k > 1e36) {
                uint256 root = Math.sqrt(k); // 4e37
                onBandwidth = Math.mulDiv(k - 1e36, price * 1e18, (root + 1e18) * bid.noiseRatio);
                if (onRendering + onBandwidth > budget) {
                    uint256 g = (price * root * 1e18) / bid.noiseRatio; // 4e73, above onBandwidth
                    onBandwidth = _balanced(bid.alpha * 1e18, budget + threshold, k, root, g);
                    onBandwidth = Math.min(onBandwidth, budget);
                }
            }
            onRendering = Math.min(onRendering, budget - onBandwidth);
        }
    }

    /// @dev The spend on bandwidth when the budget binds. The last coin must be worth the same on
    /// both resources, which for some v means g * v on bandwidth, where g = bandwidthPrice *
    /// sqrt(k) / noiseRatio, and alpha * (1 / sqrt(k) + v)^2 - renderingPrice / mu on rendering.
    /// Their sum is the budget: alpha * v^2 + slope * v = left. The root is written so that it only
    /// adds positive terms, and its squares are taken in steps that keep each factor below 2^126.
    function _balanced(
        uint256 alpha,
        uint256 means,
        uint256 k,
        uint256 root,
        uint256 g
    ) internal pure returns (uint256) {
        unchecked {
            uint256 left = Math.saturatingSub(means, Math.mulDiv(alpha, 1e36, k)); // 2e54
            uint256 slope = (2 * alpha * 1e18) / root + g; // 4e73
            uint256 step = ((alpha | left | slope) >> 126) + 1;
            uint256 square = (slope / step) * (slope / step) + 4 * (alpha / step) * (left / step);
            return Math.mulDiv(2 * left, g, slope + Math.sqrt(square) * step);
        }
    }
}
