// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Bid, Phase, Settlement} from "../interfaces/IEdgeMarket.sol";
import {
    CapacityPages,
    IStandingMarket,
    StandingRound,
    StandingTerms
} from "../interfaces/IStandingMarket.sol";
import {Capacities} from "../libraries/Capacities.sol";
import {Limits} from "../libraries/Limits.sol";
import {PackedBid} from "../libraries/PackedBid.sol";
import {Purchase} from "../libraries/Purchase.sol";
import {Orders} from "./Orders.sol";

/// @title The standing market's settlement, in which the contract checks the oracle
abstract contract Clearing is Orders {
    using SafeCast for uint256;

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

    uint256 private constant ROW_SIZE = 51;

    mapping(uint256 round => Tally) internal _tallies;

    /// @inheritdoc IStandingMarket
    function settle(
        uint256 round,
        bytes32 closingDigest,
        Settlement calldata settlement,
        CapacityPages calldata capacities,
        bytes calldata entries,
        uint256 servedBefore,
        bool isLast
    ) external {
        Chunk memory chunk = _beginChunk(round, closingDigest, settlement, capacities);
        _checkOrder(chunk.round, servedBefore);
        bytes memory rows = _serve(chunk, capacities, entries);
        _endChunk(chunk, rows, isLast);
    }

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

    function _phase(uint256 round) internal view override returns (Phase) {
        uint256 open_ = openRound();
        if (round == 0 || round > open_) return Phase.Unopened;
        if (round == open_) return Phase.Bidding;
        if (_tallies[round].isFinal) return Phase.Finalised;
        return block.timestamp < _startOf(round) ? Phase.Settling : Phase.Expired;
    }

    /* ONCE FOR EACH CHUNK */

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
        // Before the first terms the root is zero, so such a round cannot be settled.
        if (Capacities.rootOf(capacities) != closed.capacityRoot) revert WrongCapacities();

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

    function _checkOrder(uint256 round, uint256 servedBefore) private view {
        uint256 servedCount = _tallies[round].servedCount;
        if (servedBefore != servedCount) revert ChunkOutOfOrder(servedBefore, servedCount);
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
        // Each row is written as two words, which run 11 bytes past its end.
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
            uint256 station = PackedBid.stationAt(entry);
            if (station != chunk.station || station == 0) _moveTo(chunk, capacities, station);
            _serveOne(chunk, bid, entry, row);
            unchecked {
                entry += PackedBid.ENTRY_SIZE;
                row += ROW_SIZE;
            }
        }
    }

    function _endChunk(Chunk memory chunk, bytes memory rows, bool isLast) private {
        Tally storage tally = _tallies[chunk.round];
        tally.revenue = chunk.revenue.toUint104();
        tally.lastStation = chunk.station.toUint16();
        tally.renderingLeft = chunk.renderingLeft.toUint64();
        tally.bandwidthLeft = chunk.bandwidthLeft.toUint64();
        tally.isFinal = isLast;
        tally.servedCount += (rows.length / ROW_SIZE).toUint32();
        tally.allocationDigest = keccak256(abi.encode(tally.allocationDigest, keccak256(rows)));
        emit Allocated(chunk.round, rows);

        if (isLast) {
            _balances[provider].free += tally.revenue;
            emit Finalised(chunk.round, tally.revenue);
        }
    }

    /* ONCE FOR EACH STATION */

    /// @dev Stations only ever go up, so only the present one's load has to be kept.
    function _moveTo(
        Chunk memory chunk,
        CapacityPages calldata capacities,
        uint256 station
    ) private pure {
        (uint256 first, uint256 last) = Capacities.stationsIn(capacities);
        uint256 lowest = Math.max(chunk.station, first);
        if (station < lowest || station > last) revert StationOutOfOrder(station, lowest, last);

        chunk.station = station;
        (chunk.renderingLeft, chunk.bandwidthLeft) = Capacities.read(capacities, station - first);
    }

    /* ONCE FOR EACH USER */

    /// @param bid Room for the entry's bid, which every entry reuses.
    /// @param entry Where the entry is in the calldata.
    /// @param row Where its row goes in memory.
    function _serveOne(Chunk memory chunk, Bid memory bid, uint256 entry, uint256 row) private {
        address bidder = PackedBid.bidderAt(entry);
        Order storage order = _liveOrder(chunk, bidder, PackedBid.hashAt(entry));
        uint256 station = chunk.station;
        if (!PackedBid.accepts(entry, station)) revert StationNotAccepted(bidder, station);

        PackedBid.read(entry, bid);
        (uint256 rendering, uint256 bandwidth, uint256 payment) = PackedBid.quote(
            bid,
            chunk.market
        );
        // If a value does not fit its field, it is above a capacity or an allowance, and refused.
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            mstore(row, or(or(shl(96, bidder), shl(80, station)), shl(16, rendering)))
            mstore(add(row, 30), or(shl(192, bandwidth), shl(88, payment)))
        }
        _supply(chunk, rendering, bandwidth);
        _charge(chunk, order, bidder, payment);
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

    /// @dev No value here can overflow its field: all money together fits in 104 bits, and the
    /// round is at most the bid's `lastRound`.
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
            remaining -= payment;
            chunk.revenue += payment;
        }
        uint256 packed = remaining | (payment << 104) | (chunk.round << 208);
        // This sets `remaining`, `charge` and `chargedIn`. Solidity would write the slot three
        // times, for 600 gas more.
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            sstore(add(order.slot, 1), packed)
        }
    }
}
