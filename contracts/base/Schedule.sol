// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {IStandingMarket, StandingTerms} from "../interfaces/IStandingMarket.sol";
import {Capacities} from "../libraries/Capacities.sol";
import {Limits} from "../libraries/Limits.sol";
import {Custody} from "./Custody.sol";

/// @title The standing market's clock, its operator, and what is on offer in each round
abstract contract Schedule is Custody {
    using SafeCast for uint256;

    /// @dev What applies to a round.
    /// @param terms The number of the terms. Each `open` takes the next, starting from 1.
    struct Snapshot {
        uint32 terms;
        bytes32 capacityRoot;
        bytes32 bidDigest;
    }

    uint256 private constant MAX_PERIOD = 30 days;
    uint256 private constant MAX_STATIONS = 4096;
    /// @dev The highest price and the highest budget of `Limits`.
    uint256 private constant MAX_RATE = 1e27;
    uint256 private constant MAX_MONEY = 1e30;

    uint256 public immutable genesis;
    uint256 public immutable period;
    uint256 public immutable leadTime;

    address public operator;
    /// @dev The round that was open at the last change to `_latest`.
    uint32 private _changedIn;
    bytes32 public termsHash;
    Snapshot internal _latest;
    /// @dev `_latest` as it was before the first change in round `_changedIn`.
    Snapshot private _previous;
    mapping(uint256 number => StandingTerms) internal _terms;

    modifier onlyPublisher() {
        if (msg.sender != operator && msg.sender != provider) {
            revert NotOperator(msg.sender, operator);
        }
        _;
    }

    /// @dev The lead time is at most a period, so only one round is being settled at a time.
    constructor(address operator_, uint256 period_, uint256 leadTime_) {
        Limits.check("period", period_, 1, MAX_PERIOD);
        Limits.check("leadTime", leadTime_, 1, period_);

        genesis = block.timestamp;
        period = period_;
        leadTime = leadTime_;
        _setOperator(operator_);
    }

    /// @inheritdoc IStandingMarket
    function setOperator(address newOperator) external {
        if (msg.sender != provider) revert NotProvider(msg.sender, provider);
        _setOperator(newOperator);
    }

    /// @inheritdoc IStandingMarket
    function list(bytes32 previous, bytes calldata text) external onlyPublisher {
        emit Listed(keccak256(bytes.concat(previous, text)), previous, text);
    }

    /// @inheritdoc IStandingMarket
    function open(StandingTerms calldata terms, bytes calldata capacities) external onlyPublisher {
        _checkTerms(terms);

        uint32 number = _latest.terms + 1;
        termsHash = keccak256(abi.encode(number, terms));
        uint256 round = _record(Opened.selector, address(0), abi.encode(termsHash, terms));
        _latest.terms = number;
        _terms[number] = terms;

        emit Opened(round, termsHash, terms);
        _setCapacities(capacities);
    }

    /// @inheritdoc IStandingMarket
    function setCapacities(bytes calldata capacities) external onlyPublisher {
        _setCapacities(capacities);
    }

    /// @inheritdoc IStandingMarket
    function bidDigest() external view returns (bytes32) {
        return _latest.bidDigest;
    }

    /// @inheritdoc IStandingMarket
    function openRound() public view returns (uint256) {
        return (block.timestamp - genesis) / period + 1;
    }

    /// @dev Adds an event to the digest, and returns the open round. Call it before any change to
    /// `_latest`: it first saves what applies to the round that has closed.
    function _record(bytes32 topic, address account, bytes memory data) internal returns (uint256) {
        uint256 round = openRound();
        if (_changedIn != round) {
            _previous = _latest;
            _changedIn = round.toUint32();
        }
        _latest.bidDigest = keccak256(
            abi.encode(_latest.bidDigest, topic, round, account, keccak256(data))
        );
        return round;
    }

    /// @dev What applies to the round before the open one.
    function _atClose() internal view returns (Snapshot storage) {
        return _changedIn == openRound() ? _previous : _latest;
    }

    /// @dev When a round's service starts, and so when it is void unless finalised.
    function _startOf(uint256 round) internal view returns (uint256) {
        return genesis + round * period + leadTime;
    }

    function _setOperator(address newOperator) private {
        _checkAddress("operator", newOperator);

        operator = newOperator;

        emit OperatorSet(_record(OperatorSet.selector, newOperator, ""), newOperator);
    }

    function _setCapacities(bytes calldata capacities) private {
        uint256 size = _terms[_latest.terms].stationCount * Capacities.STATION_SIZE;
        if (size == 0 || capacities.length != size) revert WrongCapacities();

        uint256 round = _record(CapacitiesSet.selector, address(0), abi.encode(capacities));
        _latest.capacityRoot = Capacities.rootOfAll(capacities);

        emit CapacitiesSet(round, capacities);
    }

    function _checkTerms(StandingTerms calldata terms) private view {
        Limits.check("minimumBudget", terms.minimumBudget, 1, MAX_MONEY / _unit);
        Limits.check("stationCount", terms.stationCount, 1, MAX_STATIONS);
        Limits.checkRate("mu", terms.mu);
        uint256 lowest = terms.minRenderingPrice;
        Limits.checkRate("minRenderingPrice", lowest);
        Limits.check("maxRenderingPrice", terms.maxRenderingPrice, lowest, MAX_RATE);
        lowest = terms.minBandwidthPrice;
        Limits.checkRate("minBandwidthPrice", lowest);
        Limits.check("maxBandwidthPrice", terms.maxBandwidthPrice, lowest, MAX_RATE);
        Limits.check("noise", terms.noise, 1, type(uint256).max);
    }
}
