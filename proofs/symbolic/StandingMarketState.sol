// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {StandingMarketLayout as Layout} from "generated/Layout.sol";
import {VM} from "../Cheatcodes.sol";
import {choose, eq, Fact, implies, le, lt, when} from "./Logic.sol";
import {Reader, reader} from "./Storage.sol";

/// @title StandingMarket's storage as the proofs read it, and its invariant
library StandingMarketState {
    /// @param round The open round.
    /// @param isSettling Whether the round before it can still be settled.
    /// @param terms The number of the open round's terms, and `closedTerms` that of the one before.
    struct Clock {
        uint256 round;
        Fact isSettling;
        uint256 changedIn;
        uint256 terms;
        uint256 closedTerms;
    }

    /// @param isPaid Whether the round of its last charge was finalised.
    /// @param value What it holds: what remains, and its last charge unless that is paid.
    struct Order {
        uint256 bidHash;
        uint256 terms;
        uint256 firstRound;
        uint256 lastRound;
        uint256 remaining;
        uint256 charge;
        uint256 chargedIn;
        Fact isPaid;
        uint256 value;
    }

    struct Account {
        uint256 free;
        uint256 nonce;
        uint256 withdrawalNonce;
        Order order;
        Order replaced;
    }

    struct Tally {
        uint256 revenue;
        Fact isFinal;
    }

    function readTally(address market, uint256 round) internal view returns (Tally memory) {
        Reader memory stored = reader(market, Layout._tallies.entry(round));
        return Tally(stored.get(Layout.Tally_revenue), lt(0, stored.get(Layout.Tally_isFinal)));
    }

    function isFinal(address market, uint256 round) internal view returns (Fact) {
        return lt(0, Layout.Tally_isFinal.read(market, Layout._tallies.entry(round)));
    }

    /// @param isInTime Whether the lead time of the round before the open one is still running.
    function readClock(
        address market,
        uint256 round,
        Fact isInTime
    ) internal view returns (Clock memory clock) {
        clock.round = round;
        unchecked {
            clock.isSettling = lt(1, round) & isInTime & ~isFinal(market, round - 1);
        }
        clock.changedIn = Layout._changedIn.read(market, 0);
        clock.terms = Layout.Snapshot_terms.read(market, Layout._latest.slotOf());
        uint256 previous = Layout.Snapshot_terms.read(market, Layout._previous.slotOf());
        clock.closedTerms = choose(eq(clock.changedIn, round), previous, clock.terms);
    }

    function readOrder(address market, uint256 slot) internal view returns (Order memory order) {
        Reader memory stored = reader(market, slot);
        order.bidHash = stored.get(Layout.Order_bidHash);
        order.terms = stored.get(Layout.Order_terms);
        order.firstRound = stored.get(Layout.Order_firstRound);
        order.lastRound = stored.get(Layout.Order_lastRound);
        order.remaining = stored.get(Layout.Order_remaining);
        order.charge = stored.get(Layout.Order_charge);
        order.chargedIn = stored.get(Layout.Order_chargedIn);
        order.isPaid = isFinal(market, order.chargedIn);
        unchecked {
            order.value = order.remaining + when(~order.isPaid, order.charge);
        }
    }

    function readAccount(address market, address owner) internal view returns (Account memory it) {
        Reader memory stored = reader(market, Layout._balances.entry(uint160(owner)));
        it.free = stored.get(Layout.Balance_free);
        it.nonce = stored.get(Layout.Balance_nonce);
        uint256 slot = Layout._withdrawalNonces.entry(uint160(owner));
        it.withdrawalNonce = VM.load(market, bytes32(slot));
        it.order = readOrder(market, Layout._orders.entry(uint160(owner)));
        it.replaced = readOrder(market, Layout._replaced.entry(uint160(owner)));
    }

    /// @notice What its bids hold. A charge leaves them when its round is finalised.
    function held(Account memory it) internal pure returns (uint256) {
        unchecked {
            return it.order.value + it.replaced.value;
        }
    }

    function chargeIn(Account memory it, uint256 round) internal pure returns (uint256) {
        unchecked {
            return
                when(eq(it.order.chargedIn, round), it.order.charge) +
                when(eq(it.replaced.chargedIn, round), it.replaced.charge);
        }
    }

    /// @notice Whether a bid is in the round before the open one.
    function isInClosedRound(Order memory order, Clock memory clock) internal pure returns (Fact) {
        unchecked {
            Fact covers = lt(order.firstRound, clock.round) & le(clock.round - 1, order.lastRound);
            return covers & eq(order.terms, clock.closedTerms);
        }
    }

    /// @notice A bid's money in three parts: what no round can take any more, what the round being
    /// settled or a later one may take, and what the round being settled has charged.
    function split(
        Order memory order,
        Clock memory clock,
        uint256 budget
    ) internal pure returns (uint256 free, uint256 kept, uint256 pending) {
        unchecked {
            Fact isPending = clock.isSettling & eq(order.chargedIn + 1, clock.round);
            pending = when(isPending, order.charge);
            Fact isVoid = ~isPending & ~order.isPaid;
            uint256 rest = choose(isVoid, order.remaining + order.charge, order.remaining);
            Fact stands = le(clock.round, order.lastRound) & eq(order.terms, clock.terms);
            Fact isDue = clock.isSettling & isInClosedRound(order, clock) & eq(pending, 0);
            Fact keepsAll = stands | (isDue & lt(rest, budget));
            kept = choose(keepsAll, rest, when(isDue, budget));
            free = when(~keepsAll, choose(isDue, rest - budget, rest));
        }
    }

    /// @notice Whether `order` is `earlier`, with no later end.
    function isWithin(Order memory order, Order memory earlier) internal pure returns (Fact holds) {
        holds = eq(order.bidHash, earlier.bidHash) & eq(order.terms, earlier.terms);
        holds = holds & eq(order.firstRound, earlier.firstRound);
        holds = holds & le(order.lastRound, earlier.lastRound);
    }

    function hasSameBids(Account memory a, Account memory b) internal pure returns (Fact holds) {
        holds = eq(a.nonce, b.nonce) & eq(a.withdrawalNonce, b.withdrawalNonce);
        return holds & isSame(a.order, b.order) & isSame(a.replaced, b.replaced);
    }

    function isSame(Order memory a, Order memory b) internal pure returns (Fact holds) {
        holds = eq(a.bidHash, b.bidHash) & eq(a.terms, b.terms);
        holds = holds & eq(a.firstRound, b.firstRound) & eq(a.lastRound, b.lastRound);
        holds = holds & eq(a.remaining, b.remaining) & eq(a.charge, b.charge);
        holds = holds & eq(a.chargedIn, b.chargedIn);
    }

    /// @notice Only a round that has closed has any revenue, or is finalised.
    function isSound(Tally memory tally, uint256 round, uint256 open) internal pure returns (Fact) {
        return implies(le(open, round), eq(tally.revenue, 0) & ~tally.isFinal);
    }

    /// @notice A bid was last charged in a closed round, not before its first, and its money fits
    /// in 104 bits.
    function isSound(Order memory order, uint256 open) internal pure returns (Fact holds) {
        Fact wasCharged = lt(0, order.chargedIn);
        holds = le(order.firstRound, open) & lt(order.chargedIn, open);
        holds = holds & implies(wasCharged, le(order.firstRound, order.chargedIn));
        holds = holds & implies(~wasCharged, eq(order.charge, 0));
        unchecked {
            holds = holds & le(order.remaining + order.charge, type(uint104).max);
        }
    }

    /// @notice All rounds of a replaced bid come before the first of the present one.
    function isSound(Account memory it, uint256 open) internal pure returns (Fact holds) {
        Order memory replaced = it.replaced;
        uint256 first = choose(eq(it.order.firstRound, 0), 1, it.order.firstRound);
        holds = isSound(it.order, open) & isSound(replaced, open);
        holds = holds & lt(replaced.firstRound, first) & lt(replaced.lastRound, first);
        holds = holds & lt(replaced.chargedIn, first);
    }
}
