// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {LowLevelCall} from "@openzeppelin/contracts/utils/LowLevelCall.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Custody} from "./base/Custody.sol";
import {Schedule} from "./base/Schedule.sol";
import {Bid, Phase, Settlement} from "./interfaces/IEdgeMarket.sol";
import {
    CapacityPages,
    IStandingMarket,
    StandingAccount,
    StandingBid,
    StandingRound,
    StandingTerms
} from "./interfaces/IStandingMarket.sol";
import {Capacities} from "./libraries/Capacities.sol";
import {Limits} from "./libraries/Limits.sol";
import {Messages} from "./libraries/Messages.sol";
import {PackedBid} from "./libraries/PackedBid.sol";
import {Purchase} from "./libraries/Purchase.sol";

/// @title StandingMarket
/// @notice See IStandingMarket. It has no owner, and cannot be upgraded or paused.
contract StandingMarket is Schedule, EIP712 {
    using SafeCast for uint256;

    /// @dev A stored bid, which holds its allowance. A settlement reads the first slot and writes
    /// the second. Ending a round touches no bid: the last charge is kept apart, and goes back to
    /// `remaining` at the bid's next use if its round turned out void.
    struct Order {
        bytes20 bidHash;
        uint32 terms;
        uint32 firstRound;
        uint32 lastRound;
        uint104 remaining;
        uint104 charge;
        uint48 chargedIn;
    }

    /// @dev A round in storage, from its first chunk on.
    /// @param renderingLeft What `lastStation` has left. Lower stations can no longer be used.
    struct Tally {
        uint104 revenue;
        uint16 lastStation;
        uint64 renderingLeft;
        uint64 bandwidthLeft;
        bool isFinal;
        uint96 renderingPrice;
        uint96 bandwidthPrice;
        uint32 servedCount;
        bytes32 inputHash;
        bytes32 allocationDigest;
    }

    /// @dev What `settle` keeps in memory while it works through a chunk.
    /// @param knownFinal A round that is known to be finalised, which saves looking it up again.
    struct Chunk {
        uint256 round;
        uint256 terms;
        uint256 knownFinal;
        uint256 station;
        uint256 renderingLeft;
        uint256 bandwidthLeft;
        uint256 revenue;
        Purchase.Market market;
    }

    uint256 public constant VERSION = 2;
    uint256 private constant ROW_SIZE = 51;
    uint256 private constant MAX_REASON = 256;

    mapping(address bidder => Order) private _orders;
    /// @dev A bid that was replaced while the round being settled could still charge it.
    mapping(address bidder => Order) private _replaced;
    mapping(uint256 round => Tally) private _tallies;
    mapping(address account => uint256) private _withdrawalNonces;
    mapping(bytes32 digest => bool) private _usedPermits;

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
        _withdrawalNonces[msg.sender] += Messages.NONCE_WINDOW;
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
        _place(msg.sender, bid, _balances[msg.sender].nonce + Messages.NONCE_WINDOW);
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
        _cancel(msg.sender, _balances[msg.sender].nonce + Messages.NONCE_WINDOW);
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
    /// the caller could not do directly.
    function relay(bytes[] calldata calls, uint256 gasEach) external {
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
    }

    /* SETTLEMENT */

    /// @inheritdoc IStandingMarket
    function settle(
        uint256 round,
        bytes32 closingDigest,
        Settlement calldata settlement,
        CapacityPages calldata capacities,
        bytes calldata entries,
        bool isLast
    ) external {
        Chunk memory chunk = _beginChunk(round, closingDigest, settlement, capacities);
        bytes memory rows = _serve(chunk, capacities, entries);

        Tally storage tally = _tallies[round];
        tally.revenue = chunk.revenue.toUint104();
        tally.lastStation = chunk.station.toUint16();
        tally.renderingLeft = chunk.renderingLeft.toUint64();
        tally.bandwidthLeft = chunk.bandwidthLeft.toUint64();
        tally.isFinal = isLast;
        tally.servedCount += (rows.length / ROW_SIZE).toUint32();
        tally.allocationDigest = keccak256(abi.encode(tally.allocationDigest, keccak256(rows)));
        emit Allocated(round, rows);

        if (isLast) {
            _balances[provider].free += tally.revenue;
            emit Finalised(round, tally.revenue);
        }
    }

    /* VIEWS */

    /// @inheritdoc IStandingMarket
    function roundOf(uint256 round) external view returns (StandingRound memory) {
        Tally storage tally = _tallies[round];
        return
            StandingRound({
                phase: _phase(round),
                servedCount: tally.servedCount,
                revenue: tally.revenue,
                lastStation: tally.lastStation,
                settlement: Settlement(tally.renderingPrice, tally.bandwidthPrice, tally.inputHash),
                allocationDigest: tally.allocationDigest
            });
    }

    /// @inheritdoc IStandingMarket
    function accountOf(address account) public view returns (StandingAccount memory state) {
        Balance memory balance = _balances[account];
        state.free = balance.free;
        state.nonce = balance.nonce;
        state.withdrawalNonce = _withdrawalNonces[account];
        _addTo(state, _orders[account], balance.budget);
        _addTo(state, _replaced[account], type(uint256).max);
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

    /* STEPS OF BIDDING */

    function _accept(
        address signer,
        bytes32 digest,
        uint256 deadline,
        bytes calldata signature
    ) private {
        Messages.checkSignature(signer, digest, deadline, signature);
        emit Executed(digest);
    }

    function _place(address bidder, StandingBid calldata bid, uint256 nonce) private {
        uint32 number = _latest.terms;
        if (number == 0 || bid.terms != termsHash) revert WrongTerms(bid.terms, termsHash);
        StandingTerms storage terms = _terms[number];
        _checkBid(bid.bid, terms.minimumBudget);
        Limits.check("allowance", bid.allowance, bid.bid.budget, type(uint104).max);
        bytes20 bidHash = PackedBid.hash(bidder, bid.bid, bid.stations, terms.stationCount);

        uint256 round = _record(BidPlaced.selector, bidder, abi.encode(nonce, bid));
        _end(bidder, round, nonce);
        Order storage order = _orders[bidder];
        if (order.remaining != 0 || order.charge != 0) _replaced[bidder] = order;
        _debit(bidder, bid.allowance);
        _balances[bidder].budget = bid.bid.budget.toUint104();
        _orders[bidder] = Order({
            bidHash: bidHash,
            terms: number,
            firstRound: round.toUint32(),
            lastRound: _lastRound(bid.until, round),
            remaining: bid.allowance.toUint104(),
            charge: 0,
            chargedIn: 0
        });

        emit BidPlaced(round, bidder, nonce, bid);
    }

    function _cancel(address bidder, uint256 nonce) private {
        uint256 round = _record(BidCancelled.selector, bidder, abi.encode(nonce));
        _end(bidder, round, nonce);

        emit BidCancelled(round, bidder, nonce);
    }

    /// @dev Ends the bidder's bid before the open round, and frees what it no longer needs.
    function _end(address bidder, uint256 round, uint256 nonce) private {
        Order storage order = _orders[bidder];
        order.lastRound = Math.min(order.lastRound, round - 1).toUint32();
        _balances[bidder].nonce = nonce.toUint48();
        _release(bidder);
    }

    /// @dev Moves what is free in the account's bids into its balance.
    function _release(address account) private {
        Balance storage balance = _balances[account];
        uint256 freed = _releaseFrom(_orders[account], balance.budget);
        // A replaced bid was cut down to its budget when it was replaced.
        freed += _releaseFrom(_replaced[account], type(uint256).max);
        balance.free += freed.toUint104();
    }

    function _releaseFrom(Order storage order, uint256 budget) private returns (uint256) {
        if (order.remaining == 0 && order.charge == 0) return 0;
        (uint256 free, uint256 kept, uint256 pending) = _split(order, budget);
        (order.remaining, order.charge) = (kept.toUint104(), pending.toUint104());
        return free;
    }

    /* STEPS OF A SETTLEMENT */

    function _beginChunk(
        uint256 round,
        bytes32 closingDigest,
        Settlement calldata settlement,
        CapacityPages calldata capacities
    ) private returns (Chunk memory chunk) {
        if (msg.sender != operator) revert NotOperator(msg.sender, operator);
        Phase phase = _phase(round);
        if (phase != Phase.Settling) revert WrongPhase(round, phase, Phase.Settling);
        Snapshot memory closed = _atClose();
        if (closingDigest != closed.bidDigest) revert BidsChanged(closingDigest, closed.bidDigest);
        bytes memory hashes = abi.encodePacked(
            capacities.hashesBefore,
            Capacities.hashPages(capacities.pages),
            capacities.hashesAfter
        );
        // Before the first terms the root is zero, so such a round cannot be settled.
        if (keccak256(hashes) != closed.capacityRoot) revert WrongCapacities();

        StandingTerms storage terms = _terms[closed.terms];
        Tally storage tally = _tallies[round];
        _fixPrices(round, tally, terms, settlement);
        chunk.round = round;
        chunk.terms = closed.terms;
        chunk.station = tally.lastStation;
        chunk.renderingLeft = tally.renderingLeft;
        chunk.bandwidthLeft = tally.bandwidthLeft;
        chunk.revenue = tally.revenue;
        chunk.market = Purchase.Market(terms.mu, tally.renderingPrice, tally.bandwidthPrice, _unit);
    }

    function _fixPrices(
        uint256 round,
        Tally storage tally,
        StandingTerms storage terms,
        Settlement calldata settlement
    ) private {
        uint96 rendering = settlement.renderingPrice;
        uint96 bandwidth = settlement.bandwidthPrice;
        if (tally.renderingPrice == 0) {
            (uint256 low, uint256 high) = (terms.minRenderingPrice, terms.maxRenderingPrice);
            Limits.check("renderingPrice", rendering, low, high);
            (low, high) = (terms.minBandwidthPrice, terms.maxBandwidthPrice);
            Limits.check("bandwidthPrice", bandwidth, low, high);
            (tally.renderingPrice, tally.bandwidthPrice) = (rendering, bandwidth);
            tally.inputHash = settlement.inputHash;
            emit Priced(round, settlement);
        } else if (
            rendering != tally.renderingPrice ||
            bandwidth != tally.bandwidthPrice ||
            settlement.inputHash != tally.inputHash
        ) {
            revert SettlementChanged(tally.renderingPrice, tally.bandwidthPrice, tally.inputHash);
        }
    }

    /// @dev Charges each entry, and returns the rows of the Allocated event.
    function _serve(
        Chunk memory chunk,
        CapacityPages calldata capacities,
        bytes calldata entries
    ) private returns (bytes memory rows) {
        uint256 count = entries.length / PackedBid.ENTRY_SIZE;
        uint256 size = count * PackedBid.ENTRY_SIZE;
        Limits.check("entries.length", entries.length, size, size);
        // Each row is written as two words, so the last one needs 13 spare bytes after it.
        rows = new bytes(count * ROW_SIZE + 32);
        uint256 entry;
        uint256 row;
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            mstore(rows, sub(mload(rows), 32))
            entry := entries.offset
            row := add(rows, 32)
        }

        Bid memory bid;
        for (uint256 end = entry + size; entry < end; ) {
            (address bidder, bytes20 bidHash, uint256 station, bool isAccepted) = PackedBid.read(
                entry,
                bid
            );
            Order storage order = _liveOrder(chunk, bidder, bidHash);
            if (!isAccepted) revert StationNotAccepted(bidder, station);
            if (station != chunk.station || station == 0) _moveTo(chunk, capacities, station);

            (uint256 rendering, uint256 bandwidth, uint256 payment) = PackedBid.quote(
                bid,
                chunk.market
            );
            _supply(chunk, rendering, bandwidth);
            _charge(chunk, order, bidder, payment);

            // Each value fits its field: the amounts are within a capacity, and the payment within
            // an allowance.
            // solhint-disable-next-line no-inline-assembly
            assembly ("memory-safe") {
                mstore(row, or(or(shl(96, bidder), shl(80, station)), shl(16, rendering)))
                mstore(add(row, 30), or(shl(192, bandwidth), shl(88, payment)))
            }
            unchecked {
                entry += PackedBid.ENTRY_SIZE;
                row += ROW_SIZE;
            }
        }
    }

    /// @dev The bidder's bid for the round being settled, which must have this hash.
    function _liveOrder(
        Chunk memory chunk,
        address bidder,
        bytes20 bidHash
    ) private view returns (Order storage order) {
        order = _orders[bidder];
        if (order.firstRound > chunk.round) order = _replaced[bidder];
        if (order.terms != chunk.terms) revert NoLiveBid(bidder);
        if (order.lastRound < chunk.round) revert BidEnded(bidder, order.lastRound);
        if (order.bidHash != bidHash) revert WrongBid(bidder);
    }

    /// @dev Stations only ever go up, so only the present one's load has to be kept.
    function _moveTo(
        Chunk memory chunk,
        CapacityPages calldata capacities,
        uint256 station
    ) private pure {
        uint256 skipped = capacities.hashesBefore.length * Capacities.PAGE_STATIONS;
        uint256 lowest = Math.max(chunk.station, skipped + 1);
        uint256 highest = skipped + capacities.pages.length / Capacities.STATION_SIZE;
        if (station < lowest || station > highest) {
            revert StationOutOfOrder(station, lowest, highest);
        }

        chunk.station = station;
        uint256 index = station - skipped - 1;
        (chunk.renderingLeft, chunk.bandwidthLeft) = Capacities.read(capacities.pages, index);
    }

    function _supply(Chunk memory chunk, uint256 rendering, uint256 bandwidth) private pure {
        if (rendering > chunk.renderingLeft) {
            revert StationOverfilled(chunk.station, "rendering", rendering, chunk.renderingLeft);
        }
        if (bandwidth > chunk.bandwidthLeft) {
            revert StationOverfilled(chunk.station, "bandwidth", bandwidth, chunk.bandwidthLeft);
        }
        unchecked {
            chunk.renderingLeft -= rendering;
            chunk.bandwidthLeft -= bandwidth;
        }
    }

    /// @dev No sum here can overflow, and no cast can cut: all money together fits in 104 bits.
    function _charge(
        Chunk memory chunk,
        Order storage order,
        address bidder,
        uint256 payment
    ) private {
        (uint256 remaining, uint256 charge) = (order.remaining, order.charge);
        uint256 chargedIn = order.chargedIn;
        if (chargedIn == chunk.round) revert AlreadySettled(bidder);
        if (payment == 0) revert NothingBought(bidder);

        unchecked {
            if (chargedIn != chunk.knownFinal) {
                if (_tallies[chargedIn].isFinal) chunk.knownFinal = chargedIn;
                else remaining += charge;
            }
            if (payment > remaining) revert AllowanceExceeded(bidder, payment, remaining);
            (uint104 left, uint48 round) = (uint104(remaining - payment), uint48(chunk.round));
            (order.remaining, order.charge, order.chargedIn) = (left, uint104(payment), round);
            chunk.revenue += payment;
        }
    }

    /* READINGS AND CHECKS */

    function _phase(uint256 round) private view returns (Phase) {
        uint256 open_ = openRound();
        if (round == 0 || round > open_) return Phase.Unopened;
        if (round == open_) return Phase.Bidding;
        if (_tallies[round].isFinal) return Phase.Finalised;
        return block.timestamp < _startOf(round) ? Phase.Settling : Phase.Expired;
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

    /// @dev Whether a bid is in the open round.
    function _stands(Order storage order) private view returns (bool) {
        return order.lastRound >= openRound() && order.terms == _latest.terms;
    }

    function _isBeingSettled(Order storage order) private view returns (bool) {
        uint256 round = openRound() - 1;
        return
            order.firstRound <= round &&
            order.lastRound >= round &&
            order.terms == _atClose().terms &&
            _phase(round) == Phase.Settling;
    }

    function _addTo(
        StandingAccount memory state,
        Order storage order,
        uint256 budget
    ) private view {
        if (order.remaining == 0 && order.charge == 0) return;
        (uint256 free, uint256 kept, uint256 pending) = _split(order, budget);
        state.free += free;
        state.locked += kept + pending;
        if (_stands(order)) state.allowance = kept;
        if (_isBeingSettled(order)) state.chargeable = Math.min(kept + pending, budget);
    }

    /// @dev The last round whose service ends by `until`.
    function _lastRound(uint256 until, uint256 round) private view returns (uint32) {
        if (until == 0) return round.toUint32();
        Limits.check("until", until, _startOf(round + 1), type(uint40).max);
        return Math.min((until - _startOf(1)) / period, type(uint32).max).toUint32();
    }

    function _checkBid(Bid calldata bid, uint256 minimumBudget) private view {
        bytes memory refusal = Limits.refusalOf(bid, minimumBudget, _unit);
        if (refusal.length != 0) LowLevelCall.bubbleRevert(refusal);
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
