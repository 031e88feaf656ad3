// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Bid, Phase, Settlement} from "./IEdgeMarket.sol";

// Units are those of IEdgeMarket.sol. Rounds and stations count from 1.

/// @notice What a bid accepts. If any of it changes, every bid lapses.
/// @param noise Noise for a unit of bandwidth, with 45 decimals. The contract only records it.
/// @param listing The digest of the last `Listed` event of the text that names and places the
/// stations. The contract only records it.
struct StandingTerms {
    uint104 minimumBudget;
    uint16 stationCount;
    uint96 mu;
    uint96 minRenderingPrice;
    uint96 maxRenderingPrice;
    uint96 minBandwidthPrice;
    uint96 maxBandwidthPrice;
    uint256 noise;
    bytes32 listing;
}

/// @notice A bid for the open round and the ones after it.
/// @param terms The `termsHash` that the bid accepts.
/// @param bid The most to pay in one round, and the user's preferences.
/// @param allowance The most to pay in all rounds together. It is locked while the bid stands.
/// @param until No round that ends after this time is charged. With 0, the bid is for the one
/// round that is open when it is placed.
/// @param stations Up to eight stations that may serve the bid. With none, any may.
struct StandingBid {
    bytes32 terms;
    Bid bid;
    uint256 allowance;
    uint40 until;
    uint16[] stations;
}

/// @notice A run of consecutive capacity pages, with the hashes of the pages around it.
/// @dev A station has 16 bytes: rendering, then bandwidth. A page has 64 stations; the last may
/// have fewer.
struct CapacityPages {
    bytes32[] hashesBefore;
    bytes pages;
    bytes32[] hashesAfter;
}

/// @notice A round as it stands. All but `phase` is zero until its first chunk.
/// @param revenue The payments settled so far. They are void unless the round is finalised.
/// @param lastStation The station that the last chunk ended on. No later chunk may use a lower one.
/// @param allocationDigest A hash chain over the round's `Allocated` events.
struct StandingRound {
    Phase phase;
    uint256 servedCount;
    uint256 revenue;
    uint256 lastStation;
    Settlement settlement;
    bytes32 allocationDigest;
}

/// @notice An account as it stands.
/// @param locked What its standing bid has left, and what the round being settled may still take.
/// @param allowance What its bid has left, or 0. The round being settled may still take from it.
/// @param chargeable The most that the round being settled can cost it. If the bid ends after that
/// round has charged it, this falls to the charge.
/// @param nonce The lowest nonce that a signed bid or cancellation may carry.
/// @param withdrawalNonce The same for a signed withdrawal.
struct StandingAccount {
    uint256 free;
    uint256 locked;
    uint256 allowance;
    uint256 chargeable;
    uint256 nonce;
    uint256 withdrawalNonce;
}

/// @title A market in which a bid stands for round after round
/// @notice Rounds follow the clock. Round n takes bids until `genesis + n * period`. It must be
/// finalised within `leadTime` after that, or it is void and nobody is charged. Its service then
/// starts, and lasts one `period`. A change to a bid, the terms or the capacities applies to the
/// open round and later ones, and never to the round being settled.
/// @dev The token must behave as IEdgeMarket says. Nothing depends on `block.number`. A value out
/// of range reverts with IEdgeMarket's `OutOfRange`. In events, `round` is the open round, except
/// in the three events of a settlement.
interface IStandingMarket {
    /// @notice Money came in for `account`.
    event Deposited(address indexed account, uint256 amount);
    /// @notice Money of `account` went out to `recipient`.
    event Withdrawn(address indexed account, address recipient, uint256 amount);
    /// @notice `operator` now publishes and settles.
    event OperatorSet(uint256 indexed round, address indexed operator);
    /// @notice A piece of a listing. `digest` is the hash of `previous` followed by `text`.
    event Listed(bytes32 indexed digest, bytes32 previous, bytes text);
    /// @notice New terms apply, and every earlier bid has lapsed.
    event Opened(uint256 indexed round, bytes32 termsHash, StandingTerms terms);
    /// @notice New capacities apply, in the layout of `CapacityPages`.
    event CapacitiesSet(uint256 indexed round, bytes capacities);
    /// @notice A bid stands, in place of any earlier one. `nonce` is the bidder's next.
    event BidPlaced(uint256 indexed round, address indexed bidder, uint256 nonce, StandingBid bid);
    /// @notice The bidder's bid, if any, has ended. `nonce` is its next.
    event BidCancelled(uint256 indexed round, address indexed bidder, uint256 nonce);
    /// @notice The signed message with this EIP-712 digest was carried out.
    event Executed(bytes32 indexed digest);
    /// @notice Call `index` of a relayed batch reverted, with at most 256 bytes of its reason.
    event Skipped(uint256 index, bytes reason);
    /// @notice The first chunk of a settlement fixed the prices.
    event Priced(uint256 indexed round, Settlement settlement);
    /// @notice A chunk was settled. A row has 51 bytes: the bidder (20), the station (2), the
    /// rendering (8), the bandwidth (8) and the payment (13).
    event Allocated(uint256 indexed round, bytes rows);
    /// @notice The round's payments became the provider's.
    event Finalised(uint256 indexed round, uint256 revenue);

    error UnusableAddress(string field, address value);
    error NotProvider(address caller, address provider);
    error NotOperator(address caller, address operator);
    error WrongPhase(uint256 round, Phase phase, Phase needed);
    error WrongValue(uint256 sent, uint256 expected);
    error InexactTransfer(uint256 received, uint256 expected);
    error InsufficientFunds(address account, uint256 available, uint256 needed);
    error WrongTerms(bytes32 given, bytes32 termsHash);
    error WrongNonce(address bidder, uint256 nonce, uint256 lowest, uint256 highest);
    error BadSignature(address bidder);
    error SignatureExpired(uint256 deadline);
    error PermitUsed(address account, uint256 nonce);
    error BatchOutOfGas(uint256 index, uint256 left, uint256 needed);
    error BidsChanged(bytes32 given, bytes32 bidDigest);
    error SettlementChanged(uint256 renderingPrice, uint256 bandwidthPrice, bytes32 inputHash);
    error WrongCapacities();
    error ChunkOutOfOrder(uint256 servedBefore, uint256 servedCount);
    error StationOutOfOrder(uint256 station, uint256 lowest, uint256 highest);
    error NoLiveBid(address bidder);
    error BidEnded(address bidder, uint256 lastRound);
    error WrongBid(address bidder);
    error AlreadySettled(address bidder);
    error StationNotAccepted(address bidder, uint256 station);
    error NothingBought(address bidder);
    error AllowanceExceeded(address bidder, uint256 payment, uint256 available);
    error StationOverfilled(uint256 station, string resource, uint256 wanted, uint256 remaining);

    /// @notice Adds the caller's money to the balance of `account`.
    /// @dev Send `amount` as the value for the native coin; approve it first for a token.
    function deposit(address account, uint256 amount) external payable;

    /// @notice Many deposits with one transfer of their sum, such as for users who hold no gas.
    function depositMany(address[] calldata accounts, uint256[] calldata amounts) external payable;

    /// @notice Deposits `amount` of the tokens of `account`, on the strength of its EIP-2612 permit
    /// for this contract and that amount. Anyone may send it, once.
    /// @dev The contract checks the signature itself, so it does not matter whether someone has
    /// already given the permit to the token. `nonce` is the token's, as signed. The permit stays
    /// good here until its deadline, even if the token has spent that nonce on another one.
    function depositSigned(
        address account,
        uint256 amount,
        uint256 nonce,
        uint256 deadline,
        bytes calldata signature
    ) external;

    /// @notice Sends `amount` of the caller's free balance to `recipient`, and voids the caller's
    /// signed withdrawals.
    function withdraw(address recipient, uint256 amount) external;

    /// @notice A withdrawal that `account` has signed. Anyone may send it.
    function withdrawSigned(
        address account,
        address recipient,
        uint256 amount,
        uint256 nonce,
        uint40 deadline,
        bytes calldata signature
    ) external;

    /// @notice Credits the provider with whatever reached the contract without a deposit.
    function skim() external;

    /// @notice Replaces the operator at once, even in mid-settlement. Only the provider may.
    function setOperator(address newOperator) external;

    /// @notice Logs a piece of a listing, after the piece with the digest `previous`, or zero for
    /// the first. Only the operator or the provider may.
    function list(bytes32 previous, bytes calldata text) external;

    /// @notice Publishes terms, and the capacities of 1 to 4,096 stations. Every bid lapses, even
    /// if the terms are as before. Only the operator or the provider may.
    function open(StandingTerms calldata terms, bytes calldata capacities) external;

    /// @notice Changes the capacities, and bids go on. Only the operator or the provider may.
    function setCapacities(bytes calldata capacities) external;

    /// @notice Places or replaces the caller's bid, and voids its signed bids and cancellations.
    /// @dev Any native coin sent along is deposited first.
    function placeBid(StandingBid calldata bid) external payable;

    /// @notice Places or replaces a bid that `bidder` has signed. Anyone may send it.
    /// @dev A nonce is good from the bidder's next to 99 above it, and voids the lower ones.
    function placeSignedBid(
        address bidder,
        StandingBid calldata bid,
        uint256 nonce,
        uint40 deadline,
        bytes calldata signature
    ) external;

    /// @notice Ends the caller's bid, if it has one, and voids its signed bids and cancellations.
    function cancelBid() external;

    /// @notice A cancellation that `bidder` has signed. Anyone may send it.
    /// @dev Sign the highest good nonce, so that it also voids every signed bid not yet sent.
    function cancelSignedBid(address bidder, uint256 nonce, bytes calldata signature) external;

    /// @notice Makes many calls to this contract as the caller. One that reverts is skipped.
    /// @dev Each call may use `gasEach`. The batch reverts if less than that is left for a call, so
    /// a gas estimate never ends up starving a good one. A call that runs someone else's code may
    /// use more when mined than when estimated, so add `gasEach` to the estimate for each one.
    /// A batch cannot run inside another.
    function relay(bytes[] calldata calls, uint256 gasEach) external;

    /// @notice Serves some bids in the round being settled. Only the operator may.
    /// @dev The contract computes each purchase and payment. A bid that is left unserved is not
    /// mentioned. Stations must not decrease, within a chunk or from one chunk to the next.
    /// @param closingDigest The `bidDigest` when the round closed, so that an answer to bids that a
    /// reorganisation has changed is refused.
    /// @param capacities The pages of the stations that this chunk uses.
    /// @param entries For each user, its packed bid (see PackedBid.sol), then its station.
    /// @param servedBefore How many users the round's earlier chunks serve, so that a round is
    /// never finalised without a chunk that was lost.
    /// @param isLast Whether this chunk also finalises the round.
    function settle(
        uint256 round,
        bytes32 closingDigest,
        Settlement calldata settlement,
        CapacityPages calldata capacities,
        bytes calldata entries,
        uint256 servedBefore,
        bool isLast
    ) external;

    /// @notice The version of this interface.
    function VERSION() external view returns (uint256); // solhint-disable-line func-name-mixedcase

    /// @notice Who earns the payments, and names the operator.
    function provider() external view returns (address);

    /// @notice Who publishes and settles. It has no claim on any money.
    function operator() external view returns (address);

    /// @notice The ERC-20 in use, or the zero address for the native coin.
    function token() external view returns (address);

    /// @notice The decimals of the asset.
    function decimals() external view returns (uint8);

    /// @notice The time of deployment, at which round 1 began to take bids.
    function genesis() external view returns (uint256);

    /// @notice The seconds from one round to the next.
    function period() external view returns (uint256);

    /// @notice The seconds from the close of a round's bids to the start of its service.
    function leadTime() external view returns (uint256);

    /// @notice The round that takes bids now.
    function openRound() external view returns (uint256);

    /// @notice What a bid must name. It differs for each `open`, and is zero before the first.
    function termsHash() external view returns (bytes32);

    /// @notice A hash chain over all OperatorSet, Opened, CapacitiesSet, BidPlaced and BidCancelled
    /// events. Each step hashes the digest, the event's three topics (zero for a missing one) and
    /// the hash of its data.
    function bidDigest() external view returns (bytes32);

    /// @notice A hash chain over all Deposited and Withdrawn events.
    function fundsDigest() external view returns (bytes32);

    /// @notice Deposits less withdrawals: the sum of all free and locked balances.
    function totalOwed() external view returns (uint256);

    /// @notice A round as it stands. Its terms and capacities are in the events.
    function roundOf(uint256 round) external view returns (StandingRound memory);

    /// @notice An account as it stands. Its bid is in its last BidPlaced event.
    function accountOf(address account) external view returns (StandingAccount memory);

    /// @notice Many accounts in one call.
    function accountsOf(
        address[] calldata accounts
    ) external view returns (StandingAccount[] memory);

    /// @notice What a bid buys at these prices, rounded down, and the cost of that, rounded up.
    function quote(
        Bid calldata bid,
        uint256 mu,
        uint256 renderingPrice,
        uint256 bandwidthPrice
    ) external view returns (uint256 rendering, uint256 bandwidth, uint256 payment);
}
