// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {TypedData} from "../TypedData.sol";

/// @notice An ERC-20 with six decimals and EIP-2612, which anyone may mint.
contract PermitToken {
    uint8 public constant decimals = 6;
    bytes32 public constant DOMAIN_SEPARATOR = "a token's domain";

    mapping(address owner => uint256) public balanceOf;
    mapping(address owner => uint256) public nonces;
    mapping(address owner => mapping(address spender => uint256)) public allowance;

    function mint(address to, uint256 amount) external {
        balanceOf[to] += amount;
    }

    function approve(address spender, uint256 amount) external returns (bool) {
        allowance[msg.sender][spender] = amount;
        return true;
    }

    function permit(
        address owner,
        address spender,
        uint256 amount,
        uint256 deadline,
        uint8 v,
        bytes32 r,
        bytes32 s
    ) external {
        bytes32 digest = DOMAIN_SEPARATOR;
        digest = TypedData.permit(digest, owner, spender, amount, nonces[owner]++, deadline);
        require(ecrecover(digest, v, r, s) == owner, "wrong signature");
        allowance[owner][spender] = amount;
    }

    function transfer(address to, uint256 amount) external returns (bool) {
        return _move(msg.sender, to, amount);
    }

    function transferFrom(address from, address to, uint256 amount) external returns (bool) {
        allowance[from][msg.sender] -= amount;
        return _move(from, to, amount);
    }

    function _move(address from, address to, uint256 amount) private returns (bool) {
        balanceOf[from] -= amount;
        balanceOf[to] += amount;
        return true;
    }
}
