// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {EdgeMarketLayout as Layout} from "generated/Layout.sol";
import {Phase, Stage} from "../../contracts/interfaces/IEdgeMarket.sol";
import {eq, Fact, implies, le, lt, when} from "./Logic.sol";
import {Reader, reader} from "./Storage.sol";

/// @title EdgeMarket's storage as the proofs read it, and its invariant
library EdgeMarketState {
    struct Book {
        uint256 number;
        uint256 phase;
        uint256 biddingDeadline;
        uint256 settlementDeadline;
        uint256 bidCount;
        uint256 settledCount;
        uint256 revenue;
    }

    /// @param book The round of its ticket.
    struct Account {
        uint256 free;
        uint256 locked;
        uint256 stage;
        uint256 hashOrPayment;
        Book book;
    }

    function readBook(address market, uint256 round) internal view returns (Book memory book) {
        Reader memory stored = reader(market, Layout._books.entry(round));
        book.number = round;
        book.phase = stored.get(Layout.Book_phase);
        book.biddingDeadline = stored.get(Layout.Book_biddingDeadline);
        book.settlementDeadline = stored.get(Layout.Book_settlementDeadline);
        book.bidCount = stored.get(Layout.Book_bidCount);
        book.settledCount = stored.get(Layout.Book_settledCount);
        book.revenue = stored.get(Layout.Book_revenue);
    }

    function readAccount(address market, address owner) internal view returns (Account memory it) {
        Reader memory stored = reader(market, Layout._purses.entry(uint160(owner)));
        it.free = stored.get(Layout.Purse_free);
        it.locked = stored.get(Layout.Purse_locked);
        stored = reader(market, Layout._tickets.entry(uint160(owner)));
        it.stage = stored.get(Layout.Ticket_stage);
        it.hashOrPayment = stored.get(Layout.Ticket_hashOrPayment);
        it.book = readBook(market, stored.get(Layout.Ticket_round));
    }

    /// @notice Free and locked money together.
    function balance(Account memory it) internal pure returns (uint256) {
        unchecked {
            return it.free + held(it);
        }
    }

    /// @notice What its bid holds. A payment leaves it when its round is finalised.
    function held(Account memory it) internal pure returns (uint256) {
        unchecked {
            return it.locked - when(isFinal(it.book) & lt(0, it.locked), it.hashOrPayment);
        }
    }

    function isLiveIn(Account memory it, uint256 round) internal pure returns (Fact) {
        return eq(it.book.number, round) & eq(it.stage, uint256(Stage.Live));
    }

    function paymentIn(Account memory it, uint256 round) internal pure returns (uint256) {
        Fact isSettled = eq(it.book.number, round) & eq(it.stage, uint256(Stage.Settled));
        return when(isSettled, it.hashOrPayment);
    }

    function isFinal(Book memory book) internal pure returns (Fact) {
        return eq(book.phase, uint256(Phase.Finalised));
    }

    function isInProgress(Book memory book) internal view returns (Fact) {
        Fact isOpen = eq(book.phase, uint256(Phase.Bidding));
        return isOpen & lt(block.timestamp, book.settlementDeadline);
    }

    function isSettling(Book memory book) internal view returns (Fact) {
        return isInProgress(book) & le(book.biddingDeadline, block.timestamp);
    }

    /// @notice Rounds not yet opened are empty, and only the latest can be in progress.
    function isSound(Book memory book, uint256 latest) internal view returns (Fact holds) {
        Fact isOpened = lt(0, book.number) & le(book.number, latest);
        Fact isStored = eq(book.phase, uint256(Phase.Bidding)) |
            isFinal(book) |
            eq(book.phase, uint256(Phase.Expired));
        uint256 content = book.phase | book.bidCount | book.settledCount | book.revenue;
        holds = implies(~isOpened, eq(content, 0));
        holds = holds & implies(isOpened, isStored);
        holds = holds & implies(isOpened, lt(book.biddingDeadline, book.settlementDeadline));
        holds = holds & implies(isInProgress(book), eq(book.number, latest));
    }

    /// @notice Money is locked only for a bid. A finalised round has no live bid, a round that
    /// takes bids has no settled one, and a payment is within what is locked for it.
    function isSound(Account memory it, uint256 latest) internal view returns (Fact holds) {
        Book memory book = it.book;
        Fact isSettled = eq(it.stage, uint256(Stage.Settled));
        Fact isHeld = isInProgress(book) | lt(0, it.locked);
        holds = isSound(book, latest) & le(book.number, latest);
        holds = holds & le(it.stage, uint256(Stage.Settled));
        holds = holds & implies(lt(0, it.locked), lt(0, it.stage));
        holds = holds & implies(lt(0, it.stage), lt(0, book.number));
        holds = holds & implies(isFinal(book), ~eq(it.stage, uint256(Stage.Live)));
        holds = holds & implies(isSettled, le(book.biddingDeadline, block.timestamp));
        holds = holds & implies(isSettled & isHeld, le(it.hashOrPayment, it.locked));
    }
}
