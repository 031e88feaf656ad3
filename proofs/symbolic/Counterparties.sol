// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {SVM} from "../Cheatcodes.sol";

/// @notice A token whose `transferFrom` delivers any amount, whatever was asked for, and whose
/// `transfer` takes exactly its amount from the sender. It calls nobody.
contract AnyToken {
    uint8 public constant decimals = 6;
    bytes32 public constant DOMAIN_SEPARATOR = "a token's domain";

    mapping(address account => uint256) public balanceOf;
    address public lastPayer;

    function setBalance(address account, uint256 balance) external {
        balanceOf[account] = balance;
    }

    function transfer(address to, uint256 amount) external returns (bool) {
        balanceOf[msg.sender] -= amount;
        balanceOf[to] += amount;
        return true;
    }

    function transferFrom(address from, address to, uint256) external returns (bool) {
        lastPayer = from;
        balanceOf[to] += SVM.createUint(128, "delivered");
        return true;
    }
}

/// @notice An EIP-1271 wallet that has approved one digest, which may be any.
contract AnyWallet {
    bytes32 public approved = bytes32(SVM.createUint(256, "approved"));

    function isValidSignature(bytes32 digest, bytes calldata) external view returns (bytes4) {
        require(digest == approved, "not approved");
        return this.isValidSignature.selector;
    }
}
