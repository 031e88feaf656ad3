// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {EdgeMarketLayout as Layout} from "generated/Layout.sol";
import {
    Account,
    Allocation,
    Bid,
    Capacity,
    IEdgeMarket,
    Settlement,
    SignedBid,
    Terms
} from "../../contracts/interfaces/IEdgeMarket.sol";
import {SVM, VM} from "../Cheatcodes.sol";
import {TypedData} from "../TypedData.sol";
import {EdgeMarketState as State} from "./EdgeMarketState.sol";
import {choose, eq, Fact, implies, le, lt, same, TRUE, when} from "./Logic.sol";
import {Proof} from "./Proof.sol";

/// @title A proof for each function of EdgeMarket
contract EdgeMarketProof is Proof {
    using State for State.Account;
    using State for State.Book;

    /// @param account The watched account.
    /// @param book The watched round, and `oracle` its oracle.
    /// @param bidders The accounts whose bids the call may touch, and `tickets` their state.
    /// @param bidHash The hash of a bid whose budget is `budget`. The contract stores only a live
    /// bid's hash, so the invariant says that there is such a bid for the watched account.
    struct Snapshot {
        uint256 owed;
        State.Account account;
        State.Account bystander;
        State.Book book;
        uint256 oracle;
        State.Book latest;
        address[] bidders;
        State.Account[] tickets;
        uint256 bidHash;
        uint256 budget;
    }

    /// @dev Whether the watched account makes the call, or is named as its signer.
    bool private _isOwnCall;

    /// @notice Stands in for `Purchase.quote`: any amounts, for any payment within the budget.
    function anyPurchase(uint256 budget) external pure returns (uint256, uint256, uint256 payment) {
        payment = SVM.createUint(256, "payment");
        _assume(le(payment, budget));
        return (SVM.createUint(256, "rendering"), SVM.createUint(256, "bandwidth"), payment);
    }

    /// @notice Stands in for the checks on a bid's ranges: any bid may be taken or refused.
    function isRefused() external pure returns (bool) {
        return SVM.createUint(1, "isRefused") == 1;
    }

    function check_constructor() external {
        market = fresh;
        Snapshot memory state = _read(new address[](0));
        uint256 money = state.owed | state.account.balance();
        _conclude(_isSolvent(state.owed), eq(money, 0), TRUE, _invariant(state));
    }

    /// @notice Time keeps the invariant and every balance, and `accountOf` reports that balance.
    function check_accountOf() external {
        Snapshot memory before = _begin();
        _passTime();
        Account memory shown = IEdgeMarket(market).accountOf(watched);
        unchecked {
            _end(before, _noMoney(eq(shown.free + shown.locked, before.account.balance())));
        }
    }

    function check_deposit(address account, uint256 amount) external {
        _name(_list(account));
        Snapshot memory before = _begin();
        IEdgeMarket(market).deposit{value: _prankWithValue()}(account, amount);
        _end(before, _deposit(account, amount));
    }

    /// @custom:halmos --array-lengths accounts={0,1,2},amounts={0,1,2}
    function check_depositMany(address[] calldata accounts, uint256[] calldata amounts) external {
        _name(accounts);
        Snapshot memory before = _begin();
        IEdgeMarket(market).depositMany{value: _prankWithValue()}(accounts, amounts);
        _end(before, _deposits(accounts, amounts));
    }

    function check_withdraw(address recipient, uint256 amount) external {
        _assumeUser(recipient);
        _name(_list(caller));
        _isOwnCall = true;
        Snapshot memory before = _begin();
        uint256 held = _assetsOf(recipient);
        VM.prank(caller);
        IEdgeMarket(market).withdraw(recipient, amount);
        _end(before, _withdrawal(caller, amount, _hasReceived(recipient, held, amount)));
    }

    function check_skim() external {
        Snapshot memory before = _begin();
        uint256 surplus = _assetsOf(market) - before.owed;
        VM.prank(caller);
        IEdgeMarket(market).skim();
        _end(before, _skim(surplus));
    }

    /// @custom:halmos --array-lengths capacities=1
    function check_open(
        uint256 round,
        Terms calldata terms,
        Capacity[] calldata capacities
    ) external {
        Snapshot memory before = _begin();
        _assume(State.readBook(market, round).isSound(before.latest.number));
        VM.prank(caller);
        IEdgeMarket(market).open(round, terms, capacities);
        _end(before, _noMoney(same(caller, PROVIDER)));
    }

    function check_placeBid(uint256 round, Bid calldata bid) external {
        Snapshot memory before = _beginOwn(round, caller);
        uint256 value = _prankWithValue();
        IEdgeMarket(market).placeBid{value: value}(round, bid);
        _end(before, _deposit(caller, value), same(caller, watched), bid);
    }

    function check_cancelBid(uint256 round) external {
        Snapshot memory before = _beginOwn(round, caller);
        VM.prank(caller);
        IEdgeMarket(market).cancelBid(round);
        _end(before, _noMoney(~State.readAccount(market, caller).isLiveIn(round)));
    }

    /// @custom:halmos --array-lengths bids=1 --default-bytes-lengths 65
    function check_relay(uint256 round, SignedBid[] calldata bids) external {
        SignedBid calldata signed = bids[0];
        _assumeUser(signed.bidder);
        Snapshot memory before = _beginOwn(round, signed.bidder);
        bytes32 it = TypedData.singleBid(market, signed.bidder, round, signed.nonce, signed.bid);
        Fact hasSigned = _hasSigned(signed.bidder, it, signed.signature);
        VM.prank(caller);
        IEdgeMarket(market).relay(round, bids);

        State.Account memory ticket = State.readAccount(market, signed.bidder);
        _witnessNeeds(~_hasSameTicket(before.tickets[0], ticket));
        Fact rules = hasSigned | _hasSameTicket(before.tickets[0], ticket);
        _end(before, _noMoney(rules), hasSigned & same(signed.bidder, watched), signed.bid);
    }

    /// @notice Only the oracle settles, a bid once, and for no more than its budget.
    /// @custom:halmos --array-lengths allocations={0,1,2}
    function check_settle(
        uint256 round,
        bytes32 bidDigest,
        Settlement calldata settlement,
        Allocation[] memory allocations
    ) external {
        address[] memory bidders = new address[](allocations.length);
        for (uint256 i = 0; i < bidders.length; ++i) {
            bidders[i] = allocations[i].bidder;
            // halmos needs a station's slot to be concrete, so each case gets a path of its own.
            if (allocations[i].station == 0) allocations[i].station = 0;
            else allocations[i].station = 1;
        }
        Snapshot memory before = _begin(round, bidders);
        // Fixing the prices does not depend on the number of bids.
        if (bidders.length == 2) _assume(_isPriced(round));
        _witnessNeeds(lt(0, bidders.length));
        Fact rules = eq(uint160(caller), _oracleOf(round));
        rules = rules & eq(round, before.latest.number) & before.latest.isSettling();
        for (uint256 i = 0; i < bidders.length; ++i) {
            rules = rules & before.tickets[i].isLiveIn(round);
        }
        VM.prank(caller);
        IEdgeMarket(market).settle(round, bidDigest, settlement, allocations);

        Snapshot memory later = _readAfter(before);
        _compare(before, later, _noMoney(rules & _keepsBid(before, later)));
    }

    /// @notice Each bidder loses what was settled for it, and the provider gains the revenue.
    function check_finalise(uint256 round) external {
        Snapshot memory before = _begin(round, new address[](0));
        VM.prank(caller);
        IEdgeMarket(market).finalise(round);

        Effect memory effect = _noMoney(eq(round, before.latest.number));
        effect.rules = effect.rules & before.latest.isSettling();
        effect.earned = before.latest.revenue;
        effect.charged = before.account.paymentIn(round);
        _end(before, effect);
    }

    function check_expire(uint256 round) external {
        Snapshot memory before = _begin(round, new address[](0));
        VM.prank(caller);
        IEdgeMarket(market).expire(round);
        _end(before, _noMoney(TRUE));
    }

    function _constructorArguments() internal view override returns (bytes memory) {
        return abi.encode(PROVIDER, token);
    }

    function _begin() private returns (Snapshot memory) {
        return _begin(watchedRound, new address[](0));
    }

    function _beginOwn(uint256 round, address bidder) private returns (Snapshot memory) {
        _isOwnCall = true;
        return _begin(round, _list(bidder));
    }

    /// @dev Assumes the invariant, also of the round and the bidders that the call names.
    function _begin(
        uint256 round,
        address[] memory bidders
    ) private returns (Snapshot memory state) {
        _name(bidders);
        state = _read(bidders);
        Bid memory bid;
        bid.budget = SVM.createUint(256, "budget");
        bid.alpha = SVM.createUint(256, "alpha");
        bid.beta = SVM.createUint(256, "beta");
        bid.signalRatio = SVM.createUint(256, "signalRatio");
        bid.noiseRatio = SVM.createUint(256, "noiseRatio");
        bid.gamma = SVM.createUint(256, "gamma");
        bid.irrational = SVM.createUint(1, "irrational") != 0;
        (state.bidHash, state.budget) = (uint200(uint256(TypedData.hash(bid))), bid.budget);

        uint256 latest = state.latest.number;
        _assume(_isSolvent(state.owed) & _invariant(state));
        _assume(State.readBook(market, round).isSound(latest));
        for (uint256 i = 0; i < bidders.length; ++i) _assume(state.tickets[i].isSound(latest));
        // This follows from the count of live bids, which `_keepsTotals` shows to be kept.
        Fact isLive = state.account.isLiveIn(latest);
        _assume(implies(isLive, lt(state.latest.settledCount, state.latest.bidCount)));
    }

    /// @dev Ends the proof of a call that places no bid and settles none.
    function _end(Snapshot memory before, Effect memory effect) private view {
        Snapshot memory later = _readAfter(before);
        effect.rules = effect.rules & _keepsBid(before, later) & _keepsPayment(before, later);
        _compare(before, later, effect);
    }

    /// @dev Ends the proof of a call that may place `bid`, if the watched account has agreed to it.
    function _end(
        Snapshot memory before,
        Effect memory effect,
        Fact hasAgreed,
        Bid calldata bid
    ) private view {
        Snapshot memory later = _readAfter(before);
        uint256 bidHash = uint200(uint256(TypedData.hash(bid)));
        Fact isNew = hasAgreed & eq(later.account.hashOrPayment, bidHash);
        isNew = isNew & eq(later.account.locked, bid.budget);
        effect.rules = effect.rules & (isNew | _keepsBid(before, later));
        effect.rules = effect.rules & _keepsPayment(before, later);
        later.bidHash = choose(isNew, bidHash, before.bidHash);
        later.budget = choose(isNew, bid.budget, before.budget);
        _compare(before, later, effect);
    }

    function _compare(
        Snapshot memory before,
        Snapshot memory later,
        Effect memory effect
    ) private view {
        Fact isSpared = _sparesBystander(before.bystander.free, later.bystander.free, effect);
        isSpared = isSpared & eq(before.bystander.locked, later.bystander.locked);
        isSpared = isSpared & _hasSameTicket(before.bystander, later.bystander);
        if (namesAccounts) isSpared = isSpared & _keepsRound(before, later);
        Fact isRight = _movesBalance(before.account, later.account, effect);
        Fact wasOpened = le(watchedRound, before.latest.number);
        _conclude(
            _staysSolvent(before.owed, later.owed, effect),
            isRight & isSpared,
            effect.rules & implies(wasOpened, eq(before.oracle, later.oracle)),
            _invariant(later) & _keepsTotals(before, later)
        );
    }

    /// @dev Only an account's own call moves money between its bid and its free balance.
    function _movesBalance(
        State.Account memory before,
        State.Account memory later,
        Effect memory effect
    ) private view returns (Fact) {
        if (_isOwnCall) return _followsPayments(before.balance(), later.balance(), effect);
        Fact isCharged = _moves(before.held(), later.held(), 0, effect.charged);
        return _followsPayments(before.free, later.free, effect) & isCharged;
    }

    function _readAfter(Snapshot memory before) private view returns (Snapshot memory later) {
        later = _read(before.bidders);
        (later.bidHash, later.budget) = (before.bidHash, before.budget);
    }

    function _read(address[] memory bidders) private view returns (Snapshot memory state) {
        state.owed = Layout.totalOwed.read(market, 0);
        state.account = State.readAccount(market, watched);
        state.bystander = State.readAccount(market, bystander);
        state.book = State.readBook(market, watchedRound);
        state.oracle = _oracleOf(watchedRound);
        state.latest = State.readBook(market, Layout.latestRound.read(market, 0));
        state.bidders = bidders;
        state.tickets = new State.Account[](bidders.length);
        for (uint256 i = 0; i < bidders.length; ++i) {
            state.tickets[i] = State.readAccount(market, bidders[i]);
        }
    }

    function _invariant(Snapshot memory state) private view returns (Fact holds) {
        uint256 latest = state.latest.number;
        State.Account memory account = state.account;
        holds = account.isSound(latest) & state.book.isSound(latest) & state.latest.isSound(latest);
        Fact locksBudget = eq(account.hashOrPayment, state.bidHash) &
            eq(account.locked, state.budget);
        Fact isLive = account.isLiveIn(latest) & account.book.isInProgress();
        holds = holds & implies(isLive, locksBudget);
    }

    /// @dev The latest round's revenue is the sum of its payments, and its unsettled count is the
    /// number of its live bids. So both must move with the named bidders, and nobody else moves.
    function _keepsTotals(
        Snapshot memory before,
        Snapshot memory later
    ) private pure returns (Fact holds) {
        unchecked {
            uint256 round = later.latest.number;
            Fact goesOn = eq(round, before.latest.number);
            uint256 revenue = when(goesOn, before.latest.revenue);
            uint256 live = when(goesOn, before.latest.bidCount - before.latest.settledCount);
            for (uint256 i = 0; i < before.bidders.length; ++i) {
                revenue += later.tickets[i].paymentIn(round) - before.tickets[i].paymentIn(round);
                live += Fact.unwrap(later.tickets[i].isLiveIn(round));
                live -= Fact.unwrap(before.tickets[i].isLiveIn(round));
            }
            holds = eq(later.latest.revenue, revenue);
            holds = holds & eq(later.latest.bidCount - later.latest.settledCount, live);
            if (before.bidders.length == 0) {
                holds = holds & _hasSameTicket(before.account, later.account);
            }
        }
    }

    /// @dev The watched account gets no new live bid, and no more of its money is locked.
    function _keepsBid(Snapshot memory before, Snapshot memory later) private pure returns (Fact) {
        Fact isLive = later.account.isLiveIn(later.latest.number);
        return
            implies(isLive, _hasSameTicket(before.account, later.account)) &
            le(later.account.locked, before.account.locked);
    }

    /// @dev A bystander's balance and invariant depend on its round's phase and deadlines too.
    function _keepsRound(
        Snapshot memory before,
        Snapshot memory later
    ) private pure returns (Fact) {
        State.Book memory a = before.book;
        State.Book memory b = later.book;
        Fact holds = eq(a.phase, b.phase) & eq(a.biddingDeadline, b.biddingDeadline);
        holds = holds & eq(a.settlementDeadline, b.settlementDeadline);
        return holds & eq(before.latest.number, later.latest.number);
    }

    function _oracleOf(uint256 round) private view returns (uint256) {
        uint256 terms = Layout._books.entry(round) + Layout.Book_terms.slotOf();
        return Layout.Terms_oracle.read(market, terms);
    }

    function _isPriced(uint256 round) private view returns (Fact) {
        uint256 slot = Layout._books.entry(round) + Layout.Book_settlement.slotOf();
        return lt(0, Layout.Settlement_renderingPrice.read(market, slot));
    }

    function _keepsPayment(
        Snapshot memory before,
        Snapshot memory later
    ) private pure returns (Fact) {
        uint256 round = later.latest.number;
        return eq(before.account.paymentIn(round), later.account.paymentIn(round));
    }

    function _hasSameTicket(
        State.Account memory a,
        State.Account memory b
    ) private pure returns (Fact) {
        Fact isSameBid = eq(a.stage, b.stage) & eq(a.hashOrPayment, b.hashOrPayment);
        return isSameBid & eq(a.book.number, b.book.number);
    }
}
