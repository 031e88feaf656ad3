// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {LowLevelCall} from "@openzeppelin/contracts/utils/LowLevelCall.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Clearing} from "./base/Clearing.sol";
import {Custody} from "./base/Custody.sol";
import {Schedule} from "./base/Schedule.sol";
import {Bid} from "./interfaces/IEdgeMarket.sol";
import {IStandingMarket, StandingAccount, StandingBid} from "./interfaces/IStandingMarket.sol";
import {Limits} from "./libraries/Limits.sol";
import {Messages} from "./libraries/Messages.sol";
import {PackedBid} from "./libraries/PackedBid.sol";
import {Purchase} from "./libraries/Purchase.sol";

/// @title StandingMarket
/// @notice See IStandingMarket. It has no owner, and cannot be upgraded or paused.
/// @dev Each part builds on the one before: Custody holds the money, Schedule the clock and the
/// terms, Orders the bids, and Clearing the settlements. This part decides who may act for a user.
contract StandingMarket is Clearing, EIP712 {
    uint256 public constant VERSION = 2;
    uint256 private constant MAX_REASON = 256;

    mapping(address account => uint256) internal _withdrawalNonces;
    mapping(bytes32 digest => bool) internal _usedPermits;
    bool private transient _isRelaying;

    /// @param token_ An ERC-20, or the zero address for the native coin.
    constructor(
        address provider_,
        address token_,
        address operator_,
        uint256 period_,
        uint256 leadTime_
    )
        Custody(provider_, token_)
        Schedule(operator_, period_, leadTime_)
        EIP712("edgemarket", "2")
    {}

    /* MONEY */

    /// @inheritdoc IStandingMarket
    function depositSigned(
        address account,
        uint256 amount,
        uint256 nonce,
        uint256 deadline,
        bytes calldata signature
    ) external nonReentrant {
        _checkAddress("token", token);
        bytes32 digest = Messages.permitDigest(token, account, amount, nonce, deadline);
        if (_usedPermits[digest]) revert PermitUsed(account, nonce);
        _accept(account, digest, deadline, signature);

        _usedPermits[digest] = true;
        _credit(account, amount);

        Messages.tryPermit(token, account, amount, deadline, signature);
        _collect(account, amount);
    }

    /// @inheritdoc IStandingMarket
    function withdraw(address recipient, uint256 amount) external nonReentrant {
        _withdrawalNonces[msg.sender] += Messages.NONCE_SKIP;
        _release(msg.sender);
        _payOut(msg.sender, recipient, amount);
    }

    /// @inheritdoc IStandingMarket
    function withdrawSigned(
        address account,
        address recipient,
        uint256 amount,
        uint256 nonce,
        uint40 deadline,
        bytes calldata signature
    ) external nonReentrant {
        uint256 lowest = _withdrawalNonces[account];
        _withdrawalNonces[account] = Messages.nonceAfter(account, nonce, lowest);
        bytes32 message = Messages.hashWithdrawal(account, recipient, amount, nonce, deadline);
        _accept(account, _hashTypedDataV4(message), deadline, signature);

        _release(account);
        _payOut(account, recipient, amount);
    }

    /* BIDDING */

    /// @inheritdoc IStandingMarket
    function placeBid(StandingBid calldata bid) external payable {
        if (msg.value != 0) {
            _checkValue(msg.value);
            _credit(msg.sender, msg.value);
        }
        _place(msg.sender, bid, _balances[msg.sender].nonce + Messages.NONCE_SKIP);
    }

    /// @inheritdoc IStandingMarket
    function placeSignedBid(
        address bidder,
        StandingBid calldata bid,
        uint256 nonce,
        uint40 deadline,
        bytes calldata signature
    ) external {
        uint256 next = Messages.nonceAfter(bidder, nonce, _balances[bidder].nonce);
        bytes32 message = Messages.hashBid(bidder, bid, nonce, deadline);
        _accept(bidder, _hashTypedDataV4(message), deadline, signature);

        _place(bidder, bid, next);
    }

    /// @inheritdoc IStandingMarket
    function cancelBid() external {
        _cancel(msg.sender, _balances[msg.sender].nonce + Messages.NONCE_SKIP);
    }

    /// @inheritdoc IStandingMarket
    function cancelSignedBid(address bidder, uint256 nonce, bytes calldata signature) external {
        uint256 next = Messages.nonceAfter(bidder, nonce, _balances[bidder].nonce);
        bytes32 message = Messages.hashCancellation(bidder, nonce);
        _accept(bidder, _hashTypedDataV4(message), type(uint256).max, signature);

        _cancel(bidder, next);
    }

    /// @inheritdoc IStandingMarket
    /// @dev The calls keep the caller's identity and carry no value, so they can do nothing that
    /// the caller could not do directly. A batch cannot run inside another, so a hostile recipient
    /// cannot add Skipped events that a relayer would take for its own.
    function relay(bytes[] calldata calls, uint256 gasEach) external {
        if (_isRelaying) revert ReentrancyGuardReentrantCall();
        _isRelaying = true;
        // A call can pass on only 63/64 of what is left, and a skip must still be logged.
        uint256 needed = gasEach + gasEach / 63 + 10_000;
        for (uint256 i = 0; i < calls.length; ++i) {
            bytes memory data = calls[i];
            if (gasleft() < needed) revert BatchOutOfGas(i, gasleft(), needed);

            bool succeeded;
            // Solidity's own calls would copy all that is returned, however much that is.
            // solhint-disable-next-line no-inline-assembly
            assembly ("memory-safe") {
                succeeded := delegatecall(gasEach, address(), add(data, 32), mload(data), 0, 0)
            }
            if (!succeeded) emit Skipped(i, _revertReason());
        }
        _isRelaying = false;
    }

    /* VIEWS */

    /// @inheritdoc IStandingMarket
    function accountOf(address account) public view returns (StandingAccount memory state) {
        state = _stateOf(account);
        state.withdrawalNonce = _withdrawalNonces[account];
    }

    /// @inheritdoc IStandingMarket
    function accountsOf(
        address[] calldata accounts
    ) external view returns (StandingAccount[] memory all) {
        all = new StandingAccount[](accounts.length);
        for (uint256 i = 0; i < accounts.length; ++i) all[i] = accountOf(accounts[i]);
    }

    /// @inheritdoc IStandingMarket
    function quote(
        Bid calldata bid,
        uint256 mu,
        uint256 renderingPrice,
        uint256 bandwidthPrice
    ) external view returns (uint256 rendering, uint256 bandwidth, uint256 payment) {
        _checkBid(bid, 0);
        Limits.checkRate("mu", mu);
        Limits.checkRate("renderingPrice", renderingPrice);
        Limits.checkRate("bandwidthPrice", bandwidthPrice);

        return PackedBid.quote(bid, Purchase.Market(mu, renderingPrice, bandwidthPrice, _unit));
    }

    /* STEPS */

    function _accept(
        address signer,
        bytes32 digest,
        uint256 deadline,
        bytes calldata signature
    ) private {
        Messages.checkSignature(signer, digest, deadline, signature);
        emit Executed(digest);
    }

    /// @dev The start of what the last call returned.
    function _revertReason() private pure returns (bytes memory reason) {
        reason = new bytes(Math.min(LowLevelCall.returnDataSize(), MAX_REASON));
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            returndatacopy(add(reason, 32), 0, mload(reason))
        }
    }
}
