// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {LowLevelCall} from "@openzeppelin/contracts/utils/LowLevelCall.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Bid, Phase} from "../interfaces/IEdgeMarket.sol";
import {StandingAccount, StandingBid, StandingTerms} from "../interfaces/IStandingMarket.sol";
import {Limits} from "../libraries/Limits.sol";
import {PackedBid} from "../libraries/PackedBid.sol";
import {Schedule} from "./Schedule.sol";

/// @title The standing market's stored bids, and the money that they lock
/// @dev Ending a round touches no bid. What a bid no longer needs is worked out from the clock by
/// `_split`, and moves to the free balance at its owner's next action.
abstract contract Orders is Schedule {
    using SafeCast for uint256;

    /// @dev A stored bid. A settlement reads the first slot and writes the second.
    /// @param terms The number of the terms that it accepted.
    /// @param remaining What is left of its allowance.
    /// @param charge Its latest payment, which goes back to `remaining` if that round is void.
    /// @param chargedIn The round of that payment.
    struct Order {
        bytes20 bidHash;
        uint32 terms;
        uint32 firstRound;
        uint32 lastRound;
        uint104 remaining;
        uint104 charge;
        uint48 chargedIn;
    }

    mapping(address bidder => Order) internal _orders;
    /// @dev A bid that was replaced while the round being settled could still charge it. One place
    /// is enough, since only one round is being settled at a time.
    mapping(address bidder => Order) internal _replaced;

    /// @param nonce The bidder's next nonce from now on.
    function _place(address bidder, StandingBid calldata bid, uint256 nonce) internal {
        uint32 number = _latest.terms;
        if (number == 0 || bid.terms != termsHash) revert WrongTerms(bid.terms, termsHash);
        StandingTerms storage terms = _terms[number];
        _checkBid(bid.bid, terms.minimumBudget);
        Limits.check("allowance", bid.allowance, bid.bid.budget, type(uint104).max);
        bytes20 bidHash = PackedBid.hash(bidder, bid.bid, bid.stations, terms.stationCount);

        uint256 round = _record(BidPlaced.selector, bidder, abi.encode(nonce, bid));
        _end(bidder, round, nonce);
        if (_holdsMoney(_orders[bidder])) _replaced[bidder] = _orders[bidder];
        _debit(bidder, bid.allowance);
        _balances[bidder].budget = bid.bid.budget.toUint104();
        _orders[bidder] = Order({
            bidHash: bidHash,
            terms: number,
            firstRound: round.toUint32(),
            lastRound: _lastRound(bid.until, round).toUint32(),
            remaining: bid.allowance.toUint104(),
            charge: 0,
            chargedIn: 0
        });

        emit BidPlaced(round, bidder, nonce, bid);
    }

    /// @param nonce The bidder's next nonce from now on.
    function _cancel(address bidder, uint256 nonce) internal {
        uint256 round = _record(BidCancelled.selector, bidder, abi.encode(nonce));
        _end(bidder, round, nonce);

        emit BidCancelled(round, bidder, nonce);
    }

    /// @dev Moves what is free in the account's bids into its balance.
    function _release(address account) internal {
        Balance storage balance = _balances[account];
        uint256 freed = _releaseFrom(_orders[account], balance.budget);
        // A replaced bid was cut down to its budget when it was replaced.
        freed += _releaseFrom(_replaced[account], type(uint256).max);
        balance.free += freed.toUint104();
    }

    /// @dev An account as it would be after `_release`, without its withdrawal nonce.
    function _stateOf(address account) internal view returns (StandingAccount memory state) {
        Balance storage balance = _balances[account];
        (state.free, state.nonce) = (balance.free, balance.nonce);
        _addTo(state, _orders[account], balance.budget);
        _addTo(state, _replaced[account], type(uint256).max);
    }

    function _checkBid(Bid calldata bid, uint256 minimumBudget) internal view {
        bytes memory refusal = Limits.refusalOf(bid, minimumBudget, _unit);
        if (refusal.length != 0) LowLevelCall.bubbleRevert(refusal);
    }

    function _phase(uint256 round) internal view virtual returns (Phase);

    /// @dev Ends the bidder's bid before the open round, and frees what it no longer needs.
    function _end(address bidder, uint256 round, uint256 nonce) private {
        Order storage order = _orders[bidder];
        order.lastRound = Math.min(order.lastRound, round - 1).toUint32();
        _balances[bidder].nonce = nonce.toUint48();
        _release(bidder);
    }

    function _releaseFrom(Order storage order, uint256 budget) private returns (uint256) {
        if (!_holdsMoney(order)) return 0;
        (uint256 free, uint256 kept, uint256 pending) = _split(order, budget);
        (order.remaining, order.charge) = (kept.toUint104(), pending.toUint104());
        return free;
    }

    function _addTo(
        StandingAccount memory state,
        Order storage order,
        uint256 budget
    ) private view {
        if (!_holdsMoney(order)) return;
        (uint256 free, uint256 kept, uint256 pending) = _split(order, budget);
        state.free += free;
        state.locked += kept + pending;
        if (_stands(order)) state.allowance = kept;
        if (_isBeingSettled(order)) state.chargeable = Math.min(kept + pending, budget);
    }

    /// @dev Splits a bid's money three ways.
    /// @return free What no round can take any more.
    /// @return kept What the round being settled or a later one may take.
    /// @return pending What the round being settled has charged, which returns if it is void.
    function _split(
        Order storage order,
        uint256 budget
    ) private view returns (uint256 free, uint256 kept, uint256 pending) {
        free = order.remaining;
        Phase charged = _phase(order.chargedIn);
        if (charged == Phase.Settling) pending = order.charge;
        else if (charged == Phase.Expired) free += order.charge;

        if (_stands(order)) kept = free;
        else if (pending == 0 && _isBeingSettled(order)) kept = Math.min(free, budget);
        free -= kept;
    }

    function _holdsMoney(Order storage order) private view returns (bool) {
        return order.remaining != 0 || order.charge != 0;
    }

    /// @dev Whether a bid is in the open round.
    function _stands(Order storage order) private view returns (bool) {
        return order.lastRound >= openRound() && order.terms == _latest.terms;
    }

    /// @dev Whether a bid is in a round that has closed, and is neither finalised nor void.
    function _isBeingSettled(Order storage order) private view returns (bool) {
        uint256 round = openRound() - 1;
        return
            order.firstRound <= round &&
            order.lastRound >= round &&
            order.terms == _atClose().terms &&
            _phase(round) == Phase.Settling;
    }

    /// @dev The last round whose service ends by `until`. The open round must be one of them.
    function _lastRound(uint256 until, uint256 round) private view returns (uint256) {
        if (until == 0) return round;
        Limits.check("until", until, _startOf(round + 1), type(uint40).max);
        return Math.min((until - _startOf(1)) / period, type(uint32).max);
    }
}
