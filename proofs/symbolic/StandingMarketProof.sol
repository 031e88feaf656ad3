// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {StandingMarketLayout as Layout} from "generated/Layout.sol";
import {Bid, Settlement} from "../../contracts/interfaces/IEdgeMarket.sol";
import {
    CapacityPages,
    IStandingMarket,
    StandingAccount,
    StandingBid,
    StandingTerms
} from "../../contracts/interfaces/IStandingMarket.sol";
import {SVM, VM} from "../Cheatcodes.sol";
import {TypedData} from "../TypedData.sol";
import {Abstractions} from "./Abstractions.sol";
import {eq, Fact, fact, implies, le, lt, same, TRUE, when} from "./Logic.sol";
import {Proof} from "./Proof.sol";
import {StandingMarketState as State} from "./StandingMarketState.sol";

/// @title A proof for each function of StandingMarket
/// @custom:halmos --default-bytes-lengths 65
contract StandingMarketProof is Proof {
    using State for State.Account;
    using State for State.Order;
    using State for State.Tally;

    /// @param account The watched account.
    /// @param tally The watched round.
    struct Snapshot {
        uint256 owed;
        uint256 operator;
        uint256 termsHash;
        State.Clock clock;
        State.Account account;
        State.Account bystander;
        State.Tally tally;
    }

    /// @dev halmos divides exactly only by a power of two.
    uint256 private constant PERIOD = 64;
    uint256 private constant LEAD_TIME = 40;
    address private constant RECIPIENT = address(0x80000);

    /// @dev What the stand-in for `_releaseFrom` has taken from bids, and has handed on. The two
    /// are equal, but are kept as different terms so that no query has to add up all the parts.
    uint256 private _takenFromBids;
    uint256 private _released;
    /// @dev The allowance of the bid that the call places.
    uint256 private _allowance;

    /// @notice Stands in for `PackedBid.quote`: any amounts, for any payment.
    function anyPurchase(uint256) external pure returns (uint256, uint256, uint256 payment) {
        payment = SVM.createUint(256, "payment");
        return (SVM.createUint(256, "rendering"), SVM.createUint(256, "bandwidth"), payment);
    }

    /// @notice Stands in for `_split`, with one path where that has dozens. `check_releaseFrom`
    /// proves that the two agree, and likewise for the next function and `_releaseFrom`.
    function split(uint256 slot, uint256 budget) external view returns (uint256, uint256, uint256) {
        State.Order memory order = State.readOrder(market, slot);
        (, uint256 kept, uint256 pending) = order.split(_clock(), budget);
        unchecked {
            return (order.value - kept - pending, kept, pending);
        }
    }

    function releaseFrom(uint256 slot, uint256 budget) external returns (uint256 free) {
        State.Order memory order = State.readOrder(market, slot);
        (uint256 a, uint256 b, uint256 c) = order.split(_clock(), budget);
        (uint256 kept, uint256 pending) = (_amount(b), _amount(c));
        free = _amount(a);
        Layout.Order_remaining.write(market, slot, kept);
        Layout.Order_charge.write(market, slot, pending);
        unchecked {
            _assume(le(kept + pending, MAX_MONEY));
            _takenFromBids += order.value - kept - pending;
            _released += free;
        }
    }

    function check_releaseFrom(address bidder, uint256 budget) external {
        // The code is the same for a replaced bid: it is given nothing but the bid's slot.
        uint256 slot = Layout._orders.entry(uint160(bidder));
        _nameBidder(bidder);
        Snapshot memory before = _read();
        State.Order memory order = before.account.order;
        _assume(order.isSound(before.clock.round));
        (uint256 free, uint256 kept, uint256 pending) = order.split(before.clock, budget);
        unchecked {
            // The stand-in assumes these bounds.
            _claim(le(free | kept | pending, MAX_MONEY) & le(kept + pending, MAX_MONEY), INVARIANT);
            _claim(eq(free + kept + pending, order.value), BALANCE);
        }

        Fact holds = eq(Abstractions(market).releaseFrom(slot, budget), free);

        (order.remaining, order.charge) = (kept, pending);
        Snapshot memory later = _read();
        _claim(_isSame(before.account, later.account), BALANCE);
        _claim(_isSame(before.bystander, later.bystander), BALANCE);
        Fact rules = _keepsOffer(before, later) & _keepsTally(before, later);
        rules = rules & eq(before.clock.changedIn, later.clock.changedIn);
        _conclude(eq(before.owed, later.owed), holds, rules, TRUE);
    }

    function check_constructor() external {
        market = fresh;
        Snapshot memory state = _read();
        uint256 money = state.owed | state.account.free | state.account.held();
        _conclude(_isSolvent(state.owed), eq(money, 0), TRUE, _invariant(state));
    }

    /// @notice Time keeps the invariant and every balance, and `accountOf` reports that balance.
    function check_accountOf() external {
        Snapshot memory before = _begin();
        _passTime();
        StandingAccount memory shown = IStandingMarket(market).accountOf(watched);
        Snapshot memory later = _read();
        unchecked {
            Fact isKept = eq(shown.free + shown.locked, later.account.free + later.account.held());
            isKept = isKept & eq(before.account.held(), later.account.held());
            // A round closes with the terms that it had last.
            Fact hasClosed = lt(before.clock.round, later.clock.round);
            Fact rules = implies(hasClosed, eq(later.clock.closedTerms, before.clock.terms));
            _conclude(TRUE, isKept, rules, _invariant(later));
        }
    }

    function check_deposit(address account, uint256 amount) external {
        Snapshot memory before = _begin(account);
        IStandingMarket(market).deposit{value: _prankWithValue()}(account, amount);
        _end(before, _deposit(account, amount), false);
    }

    /// @custom:halmos --array-lengths accounts={0,1,2},amounts={0,1,2}
    function check_depositMany(address[] calldata accounts, uint256[] calldata amounts) external {
        _name(accounts);
        Snapshot memory before = _begin();
        IStandingMarket(market).depositMany{value: _prankWithValue()}(accounts, amounts);
        _end(before, _deposits(accounts, amounts), false);
    }

    /// @notice The tokens come from the account that signed the permit, and are credited to it.
    function check_depositSigned(
        address account,
        uint256 amount,
        uint256 nonce,
        uint256 deadline,
        bytes calldata signature
    ) external {
        _assumeUser(account);
        Snapshot memory before = _begin(account);
        bytes32 digest = token.DOMAIN_SEPARATOR();
        digest = TypedData.permit(digest, account, market, amount, nonce, deadline);
        Effect memory effect = _deposit(account, amount);
        effect.rules = _hasSigned(account, digest, signature) & le(block.timestamp, deadline);
        _forward(IStandingMarket.depositSigned.selector);
        effect.rules = same(account, token.lastPayer()) & effect.rules;
        _end(before, effect, false);
    }

    function check_withdraw(address recipient, uint256 amount) external {
        _assumeUser(recipient);
        Snapshot memory before = _begin(caller);
        uint256 held = _assetsOf(recipient);
        VM.prank(caller);
        IStandingMarket(market).withdraw(recipient, amount);
        Effect memory effect = _withdrawal(caller, amount, _hasReceived(recipient, held, amount));
        _end(before, effect, true);
    }

    /// @notice The account signed this very withdrawal, and its nonce cannot be used again.
    function check_withdrawSigned(
        address account,
        address recipient,
        uint256 amount,
        uint256 nonce,
        uint40 deadline,
        bytes calldata signature
    ) external {
        _assumeUser(account);
        _assumeUser(recipient);
        Snapshot memory before = _begin(account);
        Fact rules = _hasSigned(
            account,
            TypedData.withdrawal(market, account, recipient, amount, nonce, deadline),
            signature
        );
        rules = rules & le(block.timestamp, deadline);
        rules = le(before.account.withdrawalNonce, nonce) & rules;
        uint256 held = _assetsOf(recipient);
        _forward(IStandingMarket.withdrawSigned.selector);
        rules = _hasReceived(recipient, held, amount) & rules;
        rules = lt(nonce, _watchedNow().withdrawalNonce) & rules;
        _end(before, _withdrawal(account, amount, rules), true);
    }

    function check_skim() external {
        Snapshot memory before = _begin();
        uint256 surplus = _assetsOf(market) - before.owed;
        VM.prank(caller);
        IStandingMarket(market).skim();
        _end(before, _skim(surplus), false);
    }

    function check_setOperator(address operator) external {
        Snapshot memory before = _begin();
        VM.prank(caller);
        IStandingMarket(market).setOperator(operator);
        Fact isNamed = eq(uint160(operator), Layout.operator.read(market, 0));
        _end(before, _noMoney(same(caller, PROVIDER) & isNamed), false);
    }

    function check_list(bytes32 previous, bytes calldata text) external {
        Snapshot memory before = _begin();
        VM.prank(caller);
        IStandingMarket(market).list(previous, text);
        _end(before, _noMoney(_isPublisher()), false);
    }

    /// @custom:halmos --array-lengths capacities=32
    function check_open(StandingTerms calldata terms, bytes calldata capacities) external {
        Snapshot memory before = _begin();
        VM.prank(caller);
        IStandingMarket(market).open(terms, capacities);
        // Terms that take a new number are not those of any bid.
        _end(before, _noMoney(_isPublisher() & lt(before.clock.terms, _clock().terms)), false);
    }

    /// @custom:halmos --array-lengths capacities=32
    function check_setCapacities(bytes calldata capacities) external {
        Snapshot memory before = _begin();
        VM.prank(caller);
        IStandingMarket(market).setCapacities(capacities);
        _end(before, _noMoney(_isPublisher()), false);
    }

    /// @custom:halmos --default-array-lengths 0
    function check_placeBid(StandingBid calldata bid) external {
        Snapshot memory before = _begin(caller);
        uint256 value = _prankWithValue();
        IStandingMarket(market).placeBid{value: value}(bid);
        _endPlacing(before, _deposit(caller, value), bid);
    }

    /// @custom:halmos --default-array-lengths 2
    function check_placeSignedBid(
        address bidder,
        StandingBid calldata bid,
        uint256 nonce,
        uint40 deadline,
        bytes calldata signature
    ) external {
        _assumeUser(bidder);
        _assume(~same(bidder, address(wallet)));
        Snapshot memory before = _begin(bidder);
        bytes32 digest = TypedData.standingBid(market, bidder, bid, nonce, deadline);
        Fact rules = _hasSigned(bidder, digest, signature);
        rules = rules & le(block.timestamp, deadline);
        rules = le(before.account.nonce, nonce) & rules;
        _forward(IStandingMarket.placeSignedBid.selector);
        rules = lt(nonce, _watchedNow().nonce) & rules;
        _endPlacing(before, _noMoney(rules), bid);
    }

    function check_cancelBid() external {
        Snapshot memory before = _begin(caller);
        VM.prank(caller);
        IStandingMarket(market).cancelBid();
        _end(before, _noMoney(_hasEnded()), true);
    }

    function check_cancelSignedBid(
        address bidder,
        uint256 nonce,
        bytes calldata signature
    ) external {
        _assumeUser(bidder);
        Snapshot memory before = _begin(bidder);
        Fact rules = _hasSigned(bidder, TypedData.cancellation(market, bidder, nonce), signature);
        rules = rules & le(before.account.nonce, nonce);
        _forward(IStandingMarket.cancelSignedBid.selector);
        rules = rules & lt(nonce, _watchedNow().nonce) & _hasEnded();
        _end(before, _noMoney(rules), true);
    }

    /// @notice A relayed call acts as the caller, and brings no value: here a deposit, which must
    /// then pay in tokens or be skipped, and a withdrawal.
    function check_relay(uint256 amount, uint256 taken, uint256 gasEach) external {
        Snapshot memory before = _begin(caller);
        uint256 holdings = _assetsOf(market);
        uint256 held = _assetsOf(RECIPIENT);
        bytes[] memory calls = new bytes[](2);
        calls[0] = abi.encodeCall(IStandingMarket.deposit, (caller, amount));
        calls[1] = abi.encodeCall(IStandingMarket.withdraw, (RECIPIENT, taken));
        VM.prank(caller);
        IStandingMarket(market).relay(calls, gasEach);

        unchecked {
            uint256 paid = _assetsOf(RECIPIENT) - held;
            _witnessNeeds(lt(0, paid));
            uint256 received = _assetsOf(market) + paid - holdings;
            _end(before, Effect(received, paid, 0, received, paid, 0, TRUE), true);
        }
    }

    /// @notice A chunk without bids, which may fix the prices and finalise the round.
    function check_settle(uint256 round, bool isLast) external {
        _settle(_begin(), round, new address[](0), isLast);
    }

    /// @notice One bid, at a station that the round has not used yet.
    function check_settle_oneBid(address bidder, bool isLast) external {
        Snapshot memory before = _begin(bidder);
        _settle(before, _pricedRound(before, 0), _list(bidder), isLast);
    }

    /// @notice Two bids that accept any station, and may be one bid twice. They go on at the last
    /// chunk's station, after some change in the open round, and do not end the settlement.
    function check_settle_twoBids(address first, address second) external {
        address[] memory bidders = new address[](2);
        (bidders[0], bidders[1]) = (first, second);
        _name(bidders);
        Snapshot memory before = _begin();
        _assume(eq(before.clock.changedIn, before.clock.round));
        _settle(before, _pricedRound(before, 1), bidders, false);
    }

    function _constructorArguments() internal view override returns (bytes memory) {
        return abi.encode(PROVIDER, token, address(0x90000), PERIOD, LEAD_TIME);
    }

    /// @dev The round that has closed, with its prices fixed. Checking the round and fixing the
    /// prices come before any bid is read, so `check_settle` covers them for every chunk.
    function _pricedRound(
        Snapshot memory state,
        uint256 lastStation
    ) private view returns (uint256 round) {
        unchecked {
            round = state.clock.round - 1;
        }
        uint256 slot = Layout._tallies.entry(round);
        _assume(lt(0, Layout.Tally_renderingPrice.read(market, slot)));
        _assume(eq(Layout.Tally_lastStation.read(market, slot), lastStation));
    }

    /// @dev Only the operator settles, and only the round being settled. The revenue grows by the
    /// bidders' charges, each of which is valid, and nobody else is charged. The last chunk moves
    /// the round's charges to the provider.
    function _settle(
        Snapshot memory before,
        uint256 round,
        address[] memory bidders,
        bool isLast
    ) private {
        Fact rules = eq(uint160(caller), before.operator);
        rules = rules & before.clock.isSettling & eq(round, before.clock.round - 1);
        uint256 revenue = State.readTally(market, round).revenue;
        {
            bytes memory entries;
            for (uint256 i = 0; i < bidders.length; ++i) {
                uint256 accepted = bidders.length == 1 ? SVM.createUint(128, "accepted") : 0;
                (bytes memory entry, Fact isValid) = _anyEntry(before.clock, bidders[i], accepted);
                (entries, rules) = (bytes.concat(entries, entry), rules & isValid);
            }
            _callSettle(round, entries, isLast);
        }

        Snapshot memory later = _read();
        if (bidders.length == 2) rules = rules & ~same(bidders[0], bidders[1]);
        if (bidders.length == 0) rules = _keepsCharge(before, later) & rules;
        rules = (_keepsTally(before, later) | eq(watchedRound, round)) & rules;
        rules = eq(Fact.unwrap(State.isFinal(market, round)), Fact.unwrap(fact(isLast))) & rules;
        Effect memory effect = _noMoney(_keepsBids(before, later) & rules);
        if (bidders.length == 2) _claim(effect.rules, RULES);
        effect.earned = when(fact(isLast), _grownRevenue(round, revenue, bidders));
        effect.charged = when(fact(isLast), later.account.chargeIn(round));
        _compare(before, later, effect);
    }

    /// @dev The round's revenue, which must have grown by the bidders' charges. The growth is taken
    /// in the revenue's own 104 bits, where it simplifies to the payments before any query.
    function _grownRevenue(
        uint256 round,
        uint256 before,
        address[] memory bidders
    ) private view returns (uint256 revenue) {
        revenue = State.readTally(market, round).revenue;
        uint256 charges;
        unchecked {
            for (uint256 i = 0; i < bidders.length; ++i) {
                charges += State.readAccount(market, bidders[i]).chargeIn(round);
            }
            _claim(le(before, revenue) & eq(uint104(revenue - before), charges), BALANCE);
        }
    }

    /// @dev Settles at any prices, on one station of any capacity.
    function _callSettle(uint256 round, bytes memory entries, bool isLast) private {
        bytes32 digest = bytes32(SVM.createUint(256, "closingDigest"));
        Settlement memory prices = Settlement(
            uint96(SVM.createUint(96, "renderingPrice")),
            uint96(SVM.createUint(96, "bandwidthPrice")),
            bytes32(SVM.createUint(256, "inputHash"))
        );
        CapacityPages memory capacities;
        capacities.pages = SVM.createBytes(16, "capacities");
        uint256 served = SVM.createUint(256, "servedBefore");
        VM.prank(caller);
        IStandingMarket(market).settle(round, digest, prices, capacities, entries, served, isLast);
    }

    /// @dev Any bid of this bidder's, assigned to station 1. It is valid if the bidder has that bid
    /// in the round being settled, has not paid in that round, and accepts the station.
    function _anyEntry(
        State.Clock memory clock,
        address bidder,
        uint256 accepted
    ) private view returns (bytes memory entry, Fact isValid) {
        isValid = eq(accepted, 0);
        for (uint256 i = 0; i < 128; i += 16) isValid = isValid | eq(uint16(accepted >> i), 1);
        // The 77 bytes are the budget and the preferences.
        entry = abi.encodePacked(bidder, SVM.createBytes(77, "bid"), uint128(accepted));
        isValid = isValid & _mayCharge(clock, bidder, uint160(bytes20(keccak256(entry))));
        entry = abi.encodePacked(entry, uint16(1));
    }

    function _mayCharge(
        State.Clock memory clock,
        address bidder,
        uint256 bidHash
    ) private view returns (Fact) {
        State.Account memory it = State.readAccount(market, bidder);
        _assume(it.isSound(clock.round));
        Fact isPresent = it.order.isInClosedRound(clock) & eq(it.order.bidHash, bidHash);
        Fact isReplaced = it.replaced.isInClosedRound(clock) & eq(it.replaced.bidHash, bidHash);
        return eq(it.chargeIn(clock.round - 1), 0) & (isPresent | isReplaced);
    }

    function _begin() private view returns (Snapshot memory state) {
        state = _read();
        _assume(_isSolvent(state.owed) & _invariant(state));
    }

    function _begin(address named) private returns (Snapshot memory) {
        _nameBidder(named);
        return _begin();
    }

    function _nameBidder(address named) private {
        _name(_list(named));
        // The compiler compares these two hashes before it copies a bid. They do not collide.
        _assume(~eq(Layout._orders.entry(uint160(named)), Layout._replaced.entry(uint160(named))));
    }

    /// @dev Ends the proof of a call that places no bid and settles none.
    /// @param isOwn Whether the watched account made or signed the call.
    function _end(Snapshot memory before, Effect memory effect, bool isOwn) private view {
        Snapshot memory later = _read();
        effect.rules = effect.rules & _keepsBids(before, later) & _keepsRound(before, later);
        if (!isOwn) effect.rules = effect.rules & before.account.hasSameBids(later.account);
        _compare(before, later, effect);
    }

    /// @dev Ends the proof of a call that places `bid`. The bidder's earlier bid may be kept aside.
    function _endPlacing(
        Snapshot memory before,
        Effect memory effect,
        StandingBid calldata bid
    ) private {
        _allowance = bid.allowance;
        Snapshot memory later = _read();
        Fact isNew = _isPlaced(later, bid);
        State.Order memory replaced = later.account.replaced;
        Fact isOld = replaced.isWithin(before.account.order) |
            replaced.isWithin(before.account.replaced);
        effect.rules = effect.rules & isNew & isOld & _keepsRound(before, later);
        _compare(before, later, effect);
    }

    /// @dev No call lowers a nonce.
    function _compare(
        Snapshot memory before,
        Snapshot memory later,
        Effect memory effect
    ) private view {
        Fact rules = le(before.account.nonce, later.account.nonce);
        rules = rules & le(before.account.withdrawalNonce, later.account.withdrawalNonce);
        rules = rules & _keepsOffer(before, later);
        Fact isSpared = _sparesBystander(before.bystander.free, later.bystander.free, effect);
        isSpared = isSpared & before.bystander.hasSameBids(later.bystander);
        Fact isRight = _movesBalance(before.account, later.account, effect);
        _conclude(
            _staysSolvent(before.owed, later.owed, effect),
            isRight & isSpared,
            effect.rules & rules,
            _invariant(later)
        );
    }

    /// @dev Apart from payments and charges, money only moves between the bids and the free part.
    function _movesBalance(
        State.Account memory before,
        State.Account memory later,
        Effect memory effect
    ) private view returns (Fact) {
        unchecked {
            uint256 held = later.held() + _takenFromBids;
            _claim(_moves(before.held(), held, _allowance, effect.charged), BALANCE);
            return _followsPayments(before.free + _released, later.free + _allowance, effect);
        }
    }

    /// @dev A new symbol for an amount, which keeps the amount's own formula out of later sums.
    function _amount(uint256 value) private pure returns (uint256 symbol) {
        symbol = SVM.createUint(104, "amount");
        _assume(eq(symbol, value));
    }

    function _read() private view returns (Snapshot memory state) {
        state.owed = Layout.totalOwed.read(market, 0);
        state.operator = Layout.operator.read(market, 0);
        state.termsHash = Layout.termsHash.read(market, 0);
        state.clock = _clock();
        state.account = State.readAccount(market, watched);
        state.tally = State.readTally(market, watchedRound);
        state.bystander = State.readAccount(market, bystander);
    }

    function _clock() private view returns (State.Clock memory) {
        unchecked {
            uint256 age = block.timestamp - GENESIS;
            return State.readClock(market, age / PERIOD + 1, lt(age % PERIOD, LEAD_TIME));
        }
    }

    function _invariant(Snapshot memory state) private view returns (Fact) {
        uint256 open = state.clock.round;
        Fact holds = state.account.isSound(open) & state.tally.isSound(watchedRound, open);
        return holds & le(state.clock.changedIn, open);
    }

    /// @dev The stored bid is the one given, under the terms that it names. It holds its allowance,
    /// starts in the open round and ends in time.
    function _isPlaced(
        Snapshot memory later,
        StandingBid calldata bid
    ) private view returns (Fact isNew) {
        State.Order memory order = later.account.order;
        isNew = eq(order.value, bid.allowance) & eq(order.firstRound, later.clock.round);
        isNew = isNew & eq(order.terms, later.clock.terms);
        isNew = isNew & eq(uint256(bid.terms), later.termsHash) & eq(order.bidHash, _hashOf(bid));
        unchecked {
            uint256 end = GENESIS + (order.lastRound + 1) * PERIOD + LEAD_TIME;
            Fact isSingle = eq(bid.until, 0) & eq(order.lastRound, later.clock.round);
            isNew = isNew & (isSingle | le(end, bid.until));
        }
    }

    /// @dev The watched account's bid, packed and hashed as a settlement's entry would be.
    function _hashOf(StandingBid calldata bid) private view returns (uint256) {
        uint256 accepted;
        for (uint256 i = 0; i < bid.stations.length; ++i) {
            accepted |= uint256(bid.stations[i]) << (16 * i);
        }
        Bid calldata it = bid.bid;
        bytes memory money = abi.encodePacked(
            uint104(it.budget),
            uint104(it.alpha),
            uint104(it.beta)
        );
        bytes memory ratios = abi.encodePacked(uint120(it.signalRatio), uint120(it.noiseRatio));
        uint64 gamma = uint64(it.irrational ? it.gamma + 1 : 0);
        bytes memory packed = abi.encodePacked(watched, money, ratios, gamma, uint128(accepted));
        return uint160(bytes20(keccak256(packed)));
    }

    /// @dev Only `setOperator` changes the operator, and only `open` the terms. Nothing changes
    /// those of the round that has closed.
    function _keepsOffer(
        Snapshot memory before,
        Snapshot memory later
    ) private pure returns (Fact holds) {
        holds = eq(before.clock.closedTerms, later.clock.closedTerms);
        if (msg.sig != this.check_setOperator.selector) {
            holds = holds & eq(before.operator, later.operator);
        }
        if (msg.sig != this.check_open.selector) {
            holds = holds & eq(before.clock.terms, later.clock.terms);
            holds = holds & eq(before.termsHash, later.termsHash);
        }
    }

    function _isSame(State.Account memory a, State.Account memory b) private pure returns (Fact) {
        return eq(a.free, b.free) & a.hasSameBids(b);
    }

    function _keepsBids(Snapshot memory before, Snapshot memory later) private pure returns (Fact) {
        return
            later.account.order.isWithin(before.account.order) &
            later.account.replaced.isWithin(before.account.replaced);
    }

    /// @dev Nobody gains or escapes a charge in the round being settled, and no round changes.
    function _keepsRound(
        Snapshot memory before,
        Snapshot memory later
    ) private pure returns (Fact) {
        return _keepsCharge(before, later) & _keepsTally(before, later);
    }

    function _keepsCharge(
        Snapshot memory before,
        Snapshot memory later
    ) private pure returns (Fact) {
        unchecked {
            uint256 round = before.clock.round - 1;
            Fact isSame = eq(before.account.chargeIn(round), later.account.chargeIn(round));
            return implies(before.clock.isSettling, isSame);
        }
    }

    function _keepsTally(
        Snapshot memory before,
        Snapshot memory later
    ) private pure returns (Fact) {
        Fact isAsFinal = eq(Fact.unwrap(before.tally.isFinal), Fact.unwrap(later.tally.isFinal));
        return isAsFinal & eq(before.tally.revenue, later.tally.revenue);
    }

    function _hasEnded() private view returns (Fact) {
        return lt(_watchedNow().order.lastRound, _clock().round);
    }

    function _isPublisher() private view returns (Fact) {
        return same(caller, PROVIDER) | eq(uint160(caller), Layout.operator.read(market, 0));
    }

    function _watchedNow() private view returns (State.Account memory) {
        return State.readAccount(market, watched);
    }

    /// @dev Calls a function of the market with the arguments that the proof was given.
    function _forward(bytes4 selector) private {
        VM.prank(caller);
        (bool succeeded, ) = market.call(bytes.concat(selector, msg.data[4:]));
        require(succeeded, "The call reverted.");
    }
}
