// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {deploy, deployMarket, SVM, VM} from "../Cheatcodes.sol";
import {AnyToken, AnyWallet} from "./Counterparties.sol";
import {choose, eq, Fact, fact, le, lt, same, TRUE, when} from "./Logic.sol";

/// @title What the proofs of both markets share
/// @notice A proof starts from any storage that meets the invariant, at any time, and makes one
/// call with any arguments from any caller. It follows three things through the call:
/// - the watched account, which is any that the call names, or any at all if it names none;
/// - a bystander, which is any account that the call does not name;
/// - the watched round, which is any.
abstract contract Proof {
    /// @notice What a call should do to money.
    /// @param earned What the provider gains.
    /// @param gain What is deposited for the watched account.
    /// @param loss What it withdraws.
    /// @param charged What it pays, because a round is finalised.
    /// @param rules What else must hold for the call to have been allowed, and its charges valid.
    struct Effect {
        uint256 deposited;
        uint256 withdrawn;
        uint256 earned;
        uint256 gain;
        uint256 loss;
        uint256 charged;
        Fact rules;
    }

    // The claims, in the order of `_CLAIMS` in scripts/proof_tools.py.
    uint256 internal constant SOLVENCY = 0;
    uint256 internal constant BALANCE = 1;
    uint256 internal constant RULES = 2;
    uint256 internal constant INVARIANT = 3;

    uint256 internal constant MAX_MONEY = type(uint104).max;
    uint256 internal constant GENESIS = 0;
    address internal constant PROVIDER = address(0x70000);

    /// @dev The market as its constructor left it, and a copy of its code over symbolic storage.
    address internal fresh;
    address internal market;
    AnyToken internal token;
    AnyWallet internal wallet;
    address internal caller;
    address internal watched;
    address internal bystander;
    uint256 internal watchedRound;
    bool internal namesAccounts;
    bool private _seeksWitness;

    function setUp() public {
        _seeksWitness = VM.envUint("PROOF_WITNESS") != 0;
        if (VM.envUint("PROOF_TOKEN") != 0) token = new AnyToken();
        wallet = new AnyWallet();
        VM.warp(GENESIS);
        fresh = deployMarket(_constructorArguments());
        // halmos would keep the slots that the constructor wrote, so the code is copied without it.
        // The prefix returns all that follows it.
        market = deploy(bytes.concat(hex"600b380380600b5f395ff3", fresh.code));
        SVM.enableSymbolicStorage(market);

        uint256 holdings = SVM.createUint(120, "holdings");
        if (address(token) == address(0)) VM.deal(market, holdings);
        else token.setBalance(market, holdings);
        caller = SVM.createAddress("caller");
        _assumeUser(caller);
        watched = SVM.createAddress("watched");
        bystander = SVM.createAddress("bystander");
        watchedRound = SVM.createUint(256, "watchedRound");
        _passTime();
    }

    function _constructorArguments() internal view virtual returns (bytes memory);

    /// @dev Says which accounts the call names. One proof with any watched account would cover the
    /// bystander too, but sums over accounts that may or may not be the same are slow to solve.
    function _name(address[] memory accounts) internal {
        for (uint256 i = 0; i < accounts.length; ++i) _assume(~same(accounts[i], bystander));
        for (uint256 i = 0; i < accounts.length; ++i) {
            (watched, namesAccounts) = (accounts[i], true);
            if (i + 1 == accounts.length || SVM.createUint(1, "isWatched") == 1) break;
        }
    }

    function _list(address account) internal pure returns (address[] memory accounts) {
        accounts = new address[](1);
        accounts[0] = account;
    }

    function _passTime() internal {
        uint256 time = SVM.createUint(40, "time");
        _assume(le(block.timestamp, time));
        VM.warp(time);
    }

    /// @dev Makes the next call come from the caller, and gives it any value to send.
    function _prankWithValue() internal returns (uint256 value) {
        value = SVM.createUint(120, "value");
        VM.deal(caller, value);
        VM.prank(caller);
    }

    /// @dev Ends a proof. The claims about sums get a query each, which is far quicker to solve.
    function _conclude(Fact solvent, Fact balance, Fact rules, Fact invariant) internal view {
        // This fails only if the solver finds values that lead here, so the proof is not vacuous.
        assert(!_seeksWitness);
        _claim(solvent, SOLVENCY);
        _claim(balance, BALANCE);
        _claim(rules & invariant, choose(rules, INVARIANT, RULES));
    }

    /// @dev A batch succeeds even if it is empty or skipped, so the witness must show more.
    function _witnessNeeds(Fact condition) internal view {
        if (_seeksWitness) _assume(condition);
    }

    /// @dev `broken` shows in a counterexample, and says which claim fails.
    function _claim(Fact holds, uint256 claim) internal pure {
        if (Fact.unwrap(holds) != 0) return;
        _assume(eq(SVM.createUint(8, "broken"), claim));
        assert(false);
    }

    function _isSolvent(uint256 owed) internal view returns (Fact) {
        return le(owed, _assetsOf(market)) & le(owed, MAX_MONEY);
    }

    function _staysSolvent(
        uint256 owedBefore,
        uint256 owed,
        Effect memory effect
    ) internal view returns (Fact) {
        return _isSolvent(owed) & _moves(owedBefore, owed, effect.deposited, effect.withdrawn);
    }

    /// @dev Whether an amount changes by what the watched account is paid and withdraws.
    function _followsPayments(
        uint256 before,
        uint256 later,
        Effect memory effect
    ) internal view returns (Fact) {
        unchecked {
            uint256 gain = effect.gain + when(same(watched, PROVIDER), effect.earned);
            return _moves(before, later, gain, effect.loss);
        }
    }

    /// @dev The bystander's free money stays as it was, unless it is the provider and earns.
    function _sparesBystander(
        uint256 before,
        uint256 later,
        Effect memory effect
    ) internal view returns (Fact) {
        return _moves(before, later, when(same(bystander, PROVIDER), effect.earned), 0);
    }

    function _hasReceived(
        address recipient,
        uint256 held,
        uint256 amount
    ) internal view returns (Fact) {
        return _moves(held, _assetsOf(recipient), amount, 0);
    }

    function _assetsOf(address account) internal view returns (uint256) {
        return address(token) == address(0) ? account.balance : token.balanceOf(account);
    }

    /// @dev Whether the signer's key made the signature, or the signer is a wallet that approves.
    function _hasSigned(
        address signer,
        bytes32 digest,
        bytes calldata signature
    ) internal view returns (Fact) {
        (bytes32 r, bytes32 s) = abi.decode(signature, (bytes32, bytes32));
        return
            same(signer, ecrecover(digest, uint8(signature[64]), r, s)) |
            (same(signer, address(wallet)) & fact(digest == wallet.approved()));
    }

    /// @dev Rules out the market, which calls only its token and its users, and the proof's parts.
    function _assumeUser(address account) internal view {
        _assume(~same(account, market));
        _assume(~same(account, fresh));
        _assume(~same(account, address(this)));
        _assume(~same(account, address(token)));
    }

    function _assume(Fact condition) internal pure {
        VM.assume(Fact.unwrap(condition) != 0);
    }

    function _deposit(address account, uint256 amount) internal view returns (Effect memory) {
        return Effect(amount, 0, 0, when(same(account, watched), amount), 0, 0, TRUE);
    }

    function _deposits(
        address[] calldata accounts,
        uint256[] calldata amounts
    ) internal view returns (Effect memory effect) {
        _witnessNeeds(lt(0, accounts.length));
        effect.rules = TRUE;
        for (uint256 i = 0; i < accounts.length; ++i) {
            unchecked {
                effect.rules = effect.rules & le(amounts[i], MAX_MONEY);
                effect.deposited += amounts[i];
                effect.gain += when(same(accounts[i], watched), amounts[i]);
            }
        }
    }

    function _withdrawal(
        address account,
        uint256 amount,
        Fact rules
    ) internal view returns (Effect memory) {
        return Effect(0, amount, 0, 0, when(same(account, watched), amount), 0, rules);
    }

    function _skim(uint256 surplus) internal pure returns (Effect memory) {
        return Effect(surplus, 0, surplus, 0, 0, 0, TRUE);
    }

    function _noMoney(Fact rules) internal pure returns (Effect memory) {
        return Effect(0, 0, 0, 0, 0, 0, rules);
    }

    /// @dev The bound keeps a loss from passing for a huge gain.
    function _moves(
        uint256 before,
        uint256 later,
        uint256 up,
        uint256 down
    ) internal pure returns (Fact) {
        unchecked {
            return eq(before + up, later + down) & le(up | down, 2 ** 128);
        }
    }
}
