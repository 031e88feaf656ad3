// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {Address} from "@openzeppelin/contracts/utils/Address.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {IStandingMarket} from "../interfaces/IStandingMarket.sol";
import {Limits} from "../libraries/Limits.sol";

/// @title The standing market's money, as it comes in and goes out
abstract contract Custody is IStandingMarket, ReentrancyGuardTransient {
    using SafeCast for uint256;
    using SafeERC20 for IERC20Metadata;

    /// @param free What is in no bid. A bid that has ended may hold more that is free.
    /// @param budget The budget of the account's latest bid.
    /// @param nonce The next nonce for a signed bid or cancellation.
    struct Balance {
        uint104 free;
        uint104 budget;
        uint48 nonce;
    }

    address public immutable provider;
    address public immutable token;
    uint8 public immutable decimals;
    /// @dev One smallest unit of the asset, with 18 decimals.
    uint256 internal immutable _unit;

    uint256 public totalOwed;
    bytes32 public fundsDigest;
    mapping(address account => Balance) internal _balances;

    constructor(address provider_, address token_) {
        _checkAddress("provider", provider_);
        if (token_ != address(0) && token_.code.length == 0) {
            revert UnusableAddress("token", token_);
        }
        decimals = token_ == address(0) ? 18 : IERC20Metadata(token_).decimals();
        Limits.check("decimals", decimals, 0, 18);

        provider = provider_;
        token = token_;
        _unit = 10 ** (18 - decimals);
    }

    /// @inheritdoc IStandingMarket
    function deposit(address account, uint256 amount) external payable nonReentrant {
        _credit(account, amount);
        _collect(msg.sender, amount);
    }

    /// @inheritdoc IStandingMarket
    function depositMany(
        address[] calldata accounts,
        uint256[] calldata amounts
    ) external payable nonReentrant {
        Limits.check("amounts.length", amounts.length, accounts.length, accounts.length);

        uint256 before = totalOwed;
        for (uint256 i = 0; i < accounts.length; ++i) _credit(accounts[i], amounts[i]);
        _collect(msg.sender, totalOwed - before);
    }

    /// @inheritdoc IStandingMarket
    function skim() external nonReentrant {
        _credit(provider, _holdings() - totalOwed);
    }

    /// @dev The cap on the total means that no balance can overflow, least of all in `settle`.
    function _credit(address account, uint256 amount) internal {
        _checkAddress("account", account);
        Limits.check("amount", amount, 1, type(uint104).max - totalOwed);

        _balances[account].free += amount.toUint104();
        totalOwed += amount;
        fundsDigest = keccak256(abi.encode(fundsDigest, account, amount));

        emit Deposited(account, amount);
    }

    function _collect(address payer, uint256 amount) internal {
        _checkValue(amount);
        if (token == address(0)) return;

        uint256 before = _holdings();
        IERC20Metadata(token).safeTransferFrom(payer, address(this), amount);
        uint256 received = _holdings() - before;
        if (received != amount) revert InexactTransfer(received, amount);
    }

    function _debit(address account, uint256 amount) internal {
        uint256 free = _balances[account].free;
        if (amount > free) revert InsufficientFunds(account, free, amount);
        _balances[account].free = (free - amount).toUint104();
    }

    function _payOut(address account, address recipient, uint256 amount) internal {
        _checkAddress("recipient", recipient);

        _debit(account, amount);
        totalOwed -= amount;
        fundsDigest = keccak256(abi.encode(fundsDigest, account, recipient, amount));

        emit Withdrawn(account, recipient, amount);

        if (token == address(0)) Address.sendValue(payable(recipient), amount);
        else IERC20Metadata(token).safeTransfer(recipient, amount);
    }

    function _checkValue(uint256 amount) internal view {
        uint256 expected = token == address(0) ? amount : 0;
        if (msg.value != expected) revert WrongValue(msg.value, expected);
    }

    function _checkAddress(string memory field, address value) internal view {
        if (value == address(0) || value == address(this)) revert UnusableAddress(field, value);
    }

    function _holdings() private view returns (uint256) {
        if (token == address(0)) return address(this).balance;
        return IERC20Metadata(token).balanceOf(address(this));
    }
}
