// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Bid, Settlement} from "../../contracts/interfaces/IEdgeMarket.sol";
import {
    CapacityPages,
    IStandingMarket,
    StandingAccount,
    StandingBid,
    StandingTerms
} from "../../contracts/interfaces/IStandingMarket.sol";
import {VM} from "../Cheatcodes.sol";
import {TypedData} from "../TypedData.sol";
import {RandomCalls} from "./RandomCalls.sol";

/// @title Random calls to StandingMarket
contract StandingMarketCalls is RandomCalls {
    /// @notice A bid that the market took.
    /// @param packed The bid as a settlement repeats it.
    /// @param station The one station that it accepts, or 0.
    /// @param left Its allowance, less its charges in finalised rounds.
    /// @param lastCharged The round of its last charge, whether that became final or not.
    struct Placed {
        Bid bid;
        bytes packed;
        uint256 station;
        bytes32 terms;
        uint256 left;
        uint256 lastRound;
        uint256 lastCharged;
    }

    /// @notice What applies to a round. `bids` has each user's place in `_placed`, or 0 for none.
    struct Offer {
        bytes32 terms;
        bytes32 bidDigest;
        bytes capacities;
        uint256[USERS] bids;
    }

    /// @notice The settlement of the round that closed last.
    struct Progress {
        Settlement prices;
        uint256 station;
        uint256 chunks;
        uint256 served;
        uint256 revenue;
        bool isFinal;
        uint256[USERS] charges;
    }

    // Not a power of two, unlike the period of the symbolic proofs.
    uint256 private constant PERIOD = 90;

    Placed[] private _placed;
    Offer private _open;
    Offer private _closed;
    Progress private _progress;
    uint256 private _openRound = 1;
    mapping(uint256 round => bool) private _wasFinalised;

    constructor() {
        _placed.push();
    }

    function _constructorArguments() internal view override returns (bytes memory) {
        return abi.encode(accounts[0], token, accounts[USERS], PERIOD, _leadTime());
    }

    function _declareDeepStates() internal override {
        _count("rounds finalised with a charge", 0);
        _count("rounds void after a charge", 0);
        _count("rounds in several chunks", 0);
        _count("bids charged", 0);
        _count("charges after a void charge", 0);
        _count("charges of a replaced bid", 0);
        _count("charges of a cancelled bid", 0);
        _count("charges under former terms", 0);
        _count("bids replaced while charged", 0);
    }

    function _passTime() internal override {
        VM.warp(block.timestamp + (_chance(1) ? _below(300) : _below(10)));
        uint256 round = (block.timestamp - GENESIS) / PERIOD + 1;
        if (round == _openRound) return;

        if (_progress.revenue != 0 && !_progress.isFinal) _count("rounds void after a charge", 1);
        _openRound = round;
        _open.bidDigest = _market().bidDigest();
        _closed = _open;
        delete _progress;
        _progress.prices = _anyPrices();
    }

    function _trade() internal override {
        bool isSettling = _closed.terms != 0 && _isSettling();
        if (_chance(isSettling ? 40 : 2)) return _settle();

        uint256 choice = _open.terms == 0 && _chance(50) ? 0 : _below(100);
        if (choice < 3) _publishTerms();
        else if (choice < 8) _setCapacities();
        else if (choice < 11) _setOperator();
        else if (choice < 14) _list();
        else if (choice < 62) _placeBid(false);
        else if (choice < 72) _placeBid(true);
        else if (choice < 86) _cancelBid(false);
        else if (choice < 90) _cancelBid(true);
        else if (choice < 94) _withdrawSigned();
        else if (choice < 97 || !_hasToken()) _relay();
        else _depositSigned();
    }

    function _balances() internal view override returns (uint256[] memory balances) {
        StandingAccount[] memory all = _market().accountsOf(accounts);
        balances = new uint256[](all.length);
        for (uint256 i = 0; i < all.length; ++i) balances[i] = all[i].free + all[i].locked;
    }

    function _free(address account) internal view override returns (uint256) {
        return _market().accountOf(account).free;
    }

    /* PUBLISHING */

    function _publishTerms() private {
        StandingTerms memory terms;
        terms = StandingTerms(1, uint16(STATIONS), uint96(MU), 1e18, 4e18, 1e18, 4e18, 1, 0);
        bytes memory capacities = _anyCapacities();
        if (_operate("open", abi.encodeCall(IStandingMarket.open, (terms, capacities)))) {
            (_open.terms, _open.capacities) = (_market().termsHash(), capacities);
        }
    }

    function _setCapacities() private {
        bytes memory capacities = _anyCapacities();
        bytes memory data = abi.encodeCall(IStandingMarket.setCapacities, (capacities));
        if (_operate("setCapacities", data)) _open.capacities = capacities;
    }

    function _setOperator() private {
        address operator = accounts[_below(USERS + 1)];
        bytes memory data = abi.encodeCall(IStandingMarket.setOperator, (operator));
        _call("setOperator", _mostly(accounts[0]), 0, data);
    }

    function _list() private {
        _operate("list", abi.encodeCall(IStandingMarket.list, (0, "stations")));
    }

    function _anyCapacities() private returns (bytes memory all) {
        for (uint256 i = 0; i < 2 * STATIONS; ++i) {
            all = abi.encodePacked(all, uint64(_below(1000e9)));
        }
    }

    function _operate(bytes32 name, bytes memory data) private returns (bool) {
        return _call(name, _mostly(_market().operator()), 0, data);
    }

    /* BIDDING */

    function _placeBid(bool isSigned) private {
        uint256 user = _user();
        StandingBid memory bid = _anyStandingBid();
        if (isSigned) {
            if (_submit("placeSignedBid", _signedBid(user, bid))) _record(user, bid);
            return;
        }
        uint256 value = !_hasToken() && _chance(30) ? bid.allowance : 0;
        bytes memory data = abi.encodeCall(IStandingMarket.placeBid, (bid));
        if (_call("placeBid", accounts[user], value, data)) {
            expected[accounts[user]] += value;
            _record(user, bid);
        }
    }

    function _cancelBid(bool isSigned) private {
        uint256 user = _user();
        bool succeeded = isSigned
            ? _submit("cancelSignedBid", _signedCancellation(user))
            : _call("cancelBid", accounts[user], 0, abi.encodeCall(IStandingMarket.cancelBid, ()));
        if (succeeded) _open.bids[user] = 0;
    }

    function _withdrawSigned() private {
        uint256 user = _user();
        uint256 amount = _amountToWithdraw(accounts[user]);
        if (_submit("withdrawSigned", _signedWithdrawal(user, amount))) {
            _debit(accounts[user], amount);
        }
    }

    function _depositSigned() private {
        uint256 user = _user();
        (address owner, uint256 amount) = (accounts[user], _below(300 * coin));
        uint256 nonce = token.nonces(owner);
        bytes32 digest = token.DOMAIN_SEPARATOR();
        digest = TypedData.permit(digest, owner, market, amount, nonce, block.timestamp);
        bytes memory data = abi.encodeCall(
            IStandingMarket.depositSigned,
            (owner, amount, nonce, block.timestamp, _sign(user, digest))
        );
        if (_submit("depositSigned", data)) expected[owner] += amount;
    }

    /// @dev One user's bid, and another's withdrawal twice over. A message that was carried out has
    /// raised its nonce.
    function _relay() private {
        uint256 user = _user();
        uint256 other = (user + 1) % USERS;
        StandingBid memory bid = _anyStandingBid();
        uint256 amount = _amountToWithdraw(accounts[other]);
        bytes[] memory calls = new bytes[](3);
        calls[0] = _signedBid(user, bid);
        calls[1] = _signedWithdrawal(other, amount);
        calls[2] = calls[1];
        uint256 nonce = _state(user).nonce;
        uint256 withdrawalNonce = _state(other).withdrawalNonce;
        if (!_submit("relay", abi.encodeCall(IStandingMarket.relay, (calls, 1_000_000)))) return;

        if (_state(user).nonce != nonce) _record(user, bid);
        if (_state(other).withdrawalNonce != withdrawalNonce) _debit(accounts[other], amount);
    }

    function _anyStandingBid() private returns (StandingBid memory bid) {
        (bid.terms, bid.bid) = (_open.terms, _anyBid());
        bid.allowance = bid.bid.budget + _below(3 * bid.bid.budget);
        if (_chance(80)) bid.until = uint40(block.timestamp + 2 * PERIOD + _below(10 * PERIOD));
        bid.stations = new uint16[](_below(2));
        if (bid.stations.length != 0) bid.stations[0] = uint16(1 + _below(STATIONS));
    }

    function _signedBid(uint256 user, StandingBid memory bid) private returns (bytes memory) {
        (address bidder, uint40 deadline) = (accounts[user], uint40(block.timestamp));
        uint256 nonce = _state(user).nonce + _below(103);
        bytes memory it = _sign(user, TypedData.standingBid(market, bidder, bid, nonce, deadline));
        return abi.encodeCall(IStandingMarket.placeSignedBid, (bidder, bid, nonce, deadline, it));
    }

    function _signedCancellation(uint256 user) private returns (bytes memory) {
        uint256 nonce = _state(user).nonce + _below(103);
        bytes memory signature = _sign(user, TypedData.cancellation(market, accounts[user], nonce));
        return abi.encodeCall(IStandingMarket.cancelSignedBid, (accounts[user], nonce, signature));
    }

    function _signedWithdrawal(uint256 user, uint256 amount) private returns (bytes memory) {
        (address owner, uint40 deadline) = (accounts[user], uint40(block.timestamp));
        uint256 nonce = _state(user).withdrawalNonce + _below(103);
        bytes32 digest = TypedData.withdrawal(market, owner, owner, amount, nonce, deadline);
        bytes memory signature = _sign(user, digest);
        return
            abi.encodeCall(
                IStandingMarket.withdrawSigned,
                (owner, owner, amount, nonce, deadline, signature)
            );
    }

    function _submit(bytes32 name, bytes memory data) private returns (bool) {
        return _call(name, accounts[_user()], 0, data);
    }

    function _record(uint256 user, StandingBid memory bid) private {
        bool isCharged = _progress.charges[user] != 0 && _isSettling();
        if (isCharged && _open.bids[user] == _closed.bids[user]) {
            _count("bids replaced while charged", 1);
        }
        _open.bids[user] = _placed.length;
        Placed storage it = _placed.push();
        (it.bid, it.terms, it.left) = (bid.bid, bid.terms, bid.allowance);
        if (bid.stations.length != 0) it.station = bid.stations[0];
        it.packed = abi.encodePacked(accounts[user], _packed(bid.bid), uint128(it.station));
        uint256 firstStart = GENESIS + PERIOD + _leadTime();
        it.lastRound = bid.until == 0 ? _openRound : (bid.until - firstStart) / PERIOD;
    }

    function _packed(Bid memory bid) private pure returns (bytes memory) {
        return
            abi.encodePacked(
                uint104(bid.budget),
                uint104(bid.alpha),
                uint104(bid.beta),
                uint120(bid.signalRatio),
                uint120(bid.noiseRatio),
                uint64(bid.irrational ? bid.gamma + 1 : 0)
            );
    }

    /* SETTLING */

    /// @dev Some of the bids that may be charged, and now and then one that may not.
    function _settle() private {
        uint256[USERS] memory payments;
        bytes memory entries;
        bool isValid = true;
        uint256 station = _progress.station == 0 ? 1 : _progress.station;
        for (uint256 user = 0; user < USERS; ++user) {
            if (_closed.bids[user] == 0) continue;
            Placed storage it = _placed[_closed.bids[user]];
            uint256 payment = _paymentFor(it.bid, _progress.prices);
            uint256 next = it.station > station ? it.station : station;
            bool mayCharge = _mayCharge(user, payment, next);
            if (!_chance(mayCharge ? 65 : 3)) continue;
            (payments[user], station, isValid) = (payment, next, isValid && mayCharge);
            entries = abi.encodePacked(entries, it.packed, uint16(station));
        }
        bool isLast = _chance(40);
        if (!_operate("settle", _settlement(entries, isLast))) return;

        require(isValid, "A bid was charged against its terms.");
        _progress.station = station;
        if (++_progress.chunks == 2) _count("rounds in several chunks", 1);
        for (uint256 user = 0; user < USERS; ++user) {
            if (payments[user] != 0) _recordCharge(user, payments[user]);
        }
        if (isLast) _recordFinal();
    }

    function _settlement(bytes memory entries, bool isLast) private view returns (bytes memory) {
        CapacityPages memory pages;
        pages.pages = _closed.capacities;
        Progress memory it = _progress;
        return
            abi.encodeCall(
                IStandingMarket.settle,
                (_openRound - 1, _closed.bidDigest, it.prices, pages, entries, it.served, isLast)
            );
    }

    function _mayCharge(
        uint256 user,
        uint256 payment,
        uint256 station
    ) private view returns (bool) {
        Placed storage it = _placed[_closed.bids[user]];
        return
            it.terms == _closed.terms &&
            it.lastRound >= _openRound - 1 &&
            (it.station == 0 || it.station == station) &&
            _progress.charges[user] == 0 &&
            payment <= it.left;
    }

    function _recordCharge(uint256 user, uint256 payment) private {
        Placed storage it = _placed[_closed.bids[user]];
        _count("bids charged", 1);
        if (it.lastCharged != 0 && !_wasFinalised[it.lastCharged]) {
            _count("charges after a void charge", 1);
        }
        if (_open.bids[user] == 0) _count("charges of a cancelled bid", 1);
        else if (_open.bids[user] != _closed.bids[user]) {
            _count("charges of a replaced bid", 1);
        }
        if (_open.terms != _closed.terms) _count("charges under former terms", 1);
        it.lastCharged = _openRound - 1;
        _progress.charges[user] = payment;
        _progress.revenue += payment;
        ++_progress.served;
    }

    function _recordFinal() private {
        for (uint256 user = 0; user < USERS; ++user) {
            _debit(accounts[user], _progress.charges[user]);
            _placed[_closed.bids[user]].left -= _progress.charges[user];
        }
        expected[accounts[0]] += _progress.revenue;
        (_progress.isFinal, _wasFinalised[_openRound - 1]) = (true, true);
        if (_progress.revenue != 0) _count("rounds finalised with a charge", 1);
    }

    /* READING */

    function _isSettling() private view returns (bool) {
        return !_progress.isFinal && (block.timestamp - GENESIS) % PERIOD < _leadTime();
    }

    function _state(uint256 user) private view returns (StandingAccount memory) {
        return _market().accountOf(accounts[user]);
    }

    function _market() private view returns (IStandingMarket) {
        return IStandingMarket(market);
    }

    /// @dev With the token it is a whole period, as in a default deployment.
    function _leadTime() private view returns (uint256) {
        return address(token) == address(0) ? 60 : PERIOD;
    }
}
