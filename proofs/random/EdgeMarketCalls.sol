// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {
    Account,
    Allocation,
    Bid,
    Capacity,
    IEdgeMarket,
    Phase,
    Round,
    Settlement,
    SignedBid,
    Stage,
    Terms
} from "../../contracts/interfaces/IEdgeMarket.sol";
import {VM} from "../Cheatcodes.sol";
import {TypedData} from "../TypedData.sol";
import {RandomCalls} from "./RandomCalls.sol";

/// @title Random calls to EdgeMarket
contract EdgeMarketCalls is RandomCalls {
    uint256 private _round;
    uint256 private _biddingDeadline;
    uint256 private _settlementDeadline;
    uint256 private _chunks;
    uint256 private _revenue;
    bool private _isFinal;
    Settlement private _prices;
    mapping(address bidder => Bid) private _bids;
    mapping(uint256 round => mapping(address bidder => uint256)) private _payments;

    function _constructorArguments() internal view override returns (bytes memory) {
        return abi.encode(accounts[0], token);
    }

    function _declareDeepStates() internal override {
        _count("rounds finalised with a charge", 0);
        _count("rounds void after a charge", 0);
        _count("rounds in several chunks", 0);
        _count("bids replaced", 0);
        _count("bids charged", 0);
    }

    function _passTime() internal override {
        VM.warp(block.timestamp + (_chance(2) ? _below(200) : _below(10)));
    }

    function _trade() internal override {
        Phase phase = _chance(6) ? Phase(_below(5)) : _phase();
        if (phase == Phase.Bidding) {
            uint256 choice = _below(10);
            if (choice < 7) _placeBid();
            else if (choice < 9) _relay();
            else _cancelBid();
        } else if (phase == Phase.Settling) {
            Round memory round = IEdgeMarket(market).roundOf(_round);
            bool isDone = round.settledCount == round.bidCount && _chunks != 0;
            if (isDone || _chance(5)) _finalise();
            else _settle(round.bidDigest);
        } else if (phase == Phase.Expired && _chance(40)) {
            _call("expire", accounts[_user()], 0, abi.encodeCall(IEdgeMarket.expire, (_round)));
        } else {
            _open();
        }
    }

    function _balances() internal view override returns (uint256[] memory balances) {
        Account[] memory all = IEdgeMarket(market).accountsOf(accounts);
        balances = new uint256[](all.length);
        for (uint256 i = 0; i < all.length; ++i) balances[i] = all[i].free + all[i].locked;
    }

    function _free(address account) internal view override returns (uint256) {
        return IEdgeMarket(market).accountOf(account).free;
    }

    function _open() private {
        Terms memory terms = Terms(0, 0, 1, accounts[USERS], uint96(MU), 1e18, 4e18, 1e18, 4e18, 1);
        terms.biddingDeadline = uint40(block.timestamp + 20 + _below(60));
        terms.settlementDeadline = uint40(terms.biddingDeadline + 10 + _below(70));
        Capacity[] memory capacities = new Capacity[](STATIONS);
        for (uint256 i = 0; i < STATIONS; ++i) {
            capacities[i] = Capacity(uint64(_below(1000e9)), uint64(_below(1000e9)));
        }
        bytes memory data = abi.encodeCall(IEdgeMarket.open, (_round + 1, terms, capacities));
        if (!_call("open", _mostly(accounts[0]), 0, data)) return;

        if (_revenue != 0 && !_isFinal) _count("rounds void after a charge", 1);
        ++_round;
        (_biddingDeadline, _settlementDeadline) = (terms.biddingDeadline, terms.settlementDeadline);
        (_revenue, _chunks, _isFinal) = (0, 0, false);
        _prices = _anyPrices();
    }

    function _placeBid() private {
        address bidder = accounts[_user()];
        Bid memory bid = _anyBid();
        uint256 value = !_hasToken() && _chance(30) ? bid.budget : 0;
        bool wasLive = _isLive(bidder);
        bytes memory data = abi.encodeCall(IEdgeMarket.placeBid, (_round, bid));
        if (!_call("placeBid", bidder, value, data)) return;

        expected[bidder] += value;
        _bids[bidder] = bid;
        if (wasLive) _count("bids replaced", 1);
    }

    function _cancelBid() private {
        _call("cancelBid", accounts[_user()], 0, abi.encodeCall(IEdgeMarket.cancelBid, (_round)));
    }

    /// @dev One or two bids of different users. A bid that was taken has raised its nonce.
    function _relay() private {
        SignedBid[] memory bids = new SignedBid[](1 + _below(2));
        uint256 first = _user();
        for (uint256 i = 0; i < bids.length; ++i) bids[i] = _signedBid((first + i) % USERS);
        bytes memory data = abi.encodeCall(IEdgeMarket.relay, (_round, bids));
        if (!_call("relay", accounts[_user()], 0, data)) return;

        for (uint256 i = 0; i < bids.length; ++i) {
            if (_nonce(bids[i].bidder) > bids[i].nonce) _bids[bids[i].bidder] = bids[i].bid;
        }
    }

    function _signedBid(uint256 user) private returns (SignedBid memory it) {
        (it.bidder, it.bid) = (accounts[user], _anyBid());
        it.nonce = _nonce(it.bidder) + _below(103);
        bytes32 digest = TypedData.singleBid(market, it.bidder, _round, it.nonce, it.bid);
        it.signature = _sign(user, digest);
    }

    /// @dev Most of the live bids, and now and then one that is not live, or a wrong payment.
    function _settle(bytes32 digest) private {
        Allocation[] memory chunk = new Allocation[](USERS);
        uint256 count = 0;
        for (uint256 i = 0; i < USERS; ++i) {
            if (!_chance(_isLive(accounts[i]) ? 70 : 1)) continue;
            Allocation memory it = chunk[count++];
            (it.bidder, it.bid) = (accounts[i], _bids[accounts[i]]);
            if (it.bid.budget != 0 && _chance(85)) {
                (it.station, it.payment) = (1 + _below(STATIONS), _paymentFor(it.bid, _prices));
            }
        }
        assembly {
            mstore(chunk, count)
        }
        bool isWrong = count != 0 && _chance(3);
        if (isWrong) ++chunk[0].payment;
        bytes memory data = abi.encodeCall(IEdgeMarket.settle, (_round, digest, _prices, chunk));
        if (!_call("settle", _mostly(accounts[USERS]), 0, data)) return;

        require(!isWrong, "A wrong payment was taken.");
        if (++_chunks == 2) _count("rounds in several chunks", 1);
        for (uint256 i = 0; i < count; ++i) {
            _payments[_round][chunk[i].bidder] += chunk[i].payment;
            _revenue += chunk[i].payment;
            if (chunk[i].payment != 0) _count("bids charged", 1);
        }
    }

    function _finalise() private {
        bytes memory data = abi.encodeCall(IEdgeMarket.finalise, (_round));
        if (!_call("finalise", accounts[_user()], 0, data)) return;

        for (uint256 i = 0; i < USERS; ++i) _debit(accounts[i], _payments[_round][accounts[i]]);
        expected[accounts[0]] += _revenue;
        _isFinal = true;
        if (_revenue != 0) _count("rounds finalised with a charge", 1);
    }

    function _phase() private view returns (Phase) {
        if (_isFinal) return Phase.Finalised;
        if (block.timestamp < _biddingDeadline) return Phase.Bidding;
        return block.timestamp < _settlementDeadline ? Phase.Settling : Phase.Expired;
    }

    function _isLive(address bidder) private view returns (bool) {
        Account memory state = IEdgeMarket(market).accountOf(bidder);
        return state.round == _round && state.stage == Stage.Live;
    }

    function _nonce(address bidder) private view returns (uint256) {
        Account memory state = IEdgeMarket(market).accountOf(bidder);
        return state.round == _round ? state.nonce : 0;
    }
}
