// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/// @notice The stand-ins that a scratch copy of a market calls. See abstractions.toml.
interface Abstractions {
    function releaseFrom(uint256 slot, uint256 budget) external returns (uint256 freed);

    function split(
        uint256 slot,
        uint256 budget
    ) external view returns (uint256 free, uint256 kept, uint256 pending);

    function isRefused() external pure returns (bool);

    function anyPurchase(
        uint256 budget
    ) external pure returns (uint256 rendering, uint256 bandwidth, uint256 payment);
}

// The address at which halmos deploys a proof.
Abstractions constant PROOF = Abstractions(0x7FA9385bE102ac3EAc297483Dd6233D62b3e1496);
