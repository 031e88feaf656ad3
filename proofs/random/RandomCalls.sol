// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Bid, IEdgeMarket, Settlement} from "../../contracts/interfaces/IEdgeMarket.sol";
import {deployMarket, VM} from "../Cheatcodes.sol";
import {PermitToken} from "./PermitToken.sol";

/// @title What the random calls to both markets share
/// @notice forge runs a sequence for each of its random seeds. A step lets some time pass, and
/// makes one call to the market. Most calls are chosen to fit the market's state, and the rest may
/// be refused. The balances are compared with what is owed, and with a plain ledger kept here.
/// @dev forge's invariant runner would take several times as long for each call.
abstract contract RandomCalls {
    /// @dev Account 0 is the provider, which bids too. The last one settles, and has no money.
    uint256 internal constant USERS = 5;
    uint256 internal constant STATIONS = 3;
    uint256 internal constant MU = 1e18;
    uint256 internal constant GENESIS = 1_000_000;

    uint256 private constant SEQUENCE_LENGTH = 500;
    /// @dev Reading all balances costs more than a call, and a wrong balance stays wrong.
    uint256 private constant CALLS_PER_CHECK = 10;

    address internal market;
    PermitToken internal token;
    /// @dev One coin, in the asset's smallest unit.
    uint256 internal coin;
    address[] internal accounts;
    mapping(address account => uint256) internal expected;

    uint256 private _random;
    uint256 private _calls;
    bytes32[] private _counted;
    mapping(bytes32 name => uint256) private _counts;

    function setUp() public {
        if (VM.envUint("PROOF_TOKEN") != 0) token = new PermitToken();
        coin = _hasToken() ? 1e6 : 1e18;
        for (uint256 i = 0; i <= USERS; ++i) {
            accounts.push(VM.addr(i + 1));
            VM.deal(accounts[i], 1e36);
            if (_hasToken()) token.mint(accounts[i], 1e36);
        }
        VM.warp(GENESIS);
        market = deployMarket(_constructorArguments());
        _declareDeepStates();
    }

    /// @notice scripts/prove.py adds up the counts that the sequences write.
    function test_sequence(uint256 seed) external {
        // forge favours some seeds, such as 0, so each is mixed with a number of its own choosing.
        _random = uint256(keccak256(abi.encode(seed, VM.randomUint())));
        for (uint256 i = 0; i < SEQUENCE_LENGTH; i += CALLS_PER_CHECK) this.stepAndCheck();

        bytes memory line = abi.encode(bytes32("calls"), _calls);
        for (uint256 i = 0; i < _counted.length; ++i) {
            line = abi.encodePacked(line, _counted[i], _counts[_counted[i]] - 1);
        }
        VM.writeLine(VM.envString("PROOF_COUNTS"), VM.toString(line));
    }

    /// @dev It is external so that it starts with empty memory.
    function stepAndCheck() external {
        for (uint256 i = 0; i < CALLS_PER_CHECK; ++i) {
            _passTime();
            if (_chance(30)) _moveMoney();
            else _trade();
        }

        uint256[] memory balances = _balances();
        uint256 sum = 0;
        for (uint256 i = 0; i < balances.length; ++i) sum += balances[i];
        uint256 owed = IEdgeMarket(market).totalOwed();
        require(sum == owed, "The balances do not add up to what is owed.");
        require(_holdings() >= owed, "The market holds less than it owes.");
        for (uint256 i = 0; i < balances.length; ++i) {
            require(balances[i] == expected[accounts[i]], "A balance differs from the ledger's.");
        }
    }

    function _constructorArguments() internal view virtual returns (bytes memory);

    /// @dev Counts each state that must be reached as 0, so that it is missed if it never is.
    function _declareDeepStates() internal virtual;

    function _passTime() internal virtual;

    /// @dev Makes one call that is not common to both markets.
    function _trade() internal virtual;

    /// @dev Each account's free and locked money together.
    function _balances() internal view virtual returns (uint256[] memory);

    function _free(address account) internal view virtual returns (uint256);

    /* THE FUNCTIONS THAT BOTH MARKETS HAVE */

    function _moveMoney() private {
        uint256 choice = _below(10);
        if (choice < 3) _deposit();
        else if (choice < 5) _depositMany();
        else if (choice < 9) _withdraw();
        else _skim();
    }

    function _deposit() private {
        (address account, uint256 amount) = (accounts[_user()], _below(300 * coin));
        bytes memory data = abi.encodeCall(IEdgeMarket.deposit, (account, amount));
        if (_pay("deposit", amount, data)) expected[account] += amount;
    }

    function _depositMany() private {
        address[] memory owners = new address[](1 + _below(4));
        uint256[] memory amounts = new uint256[](owners.length);
        uint256 sum = 0;
        for (uint256 i = 0; i < owners.length; ++i) {
            (owners[i], amounts[i]) = (accounts[_user()], _below(300 * coin));
            sum += amounts[i];
        }
        if (!_pay("depositMany", sum, abi.encodeCall(IEdgeMarket.depositMany, (owners, amounts)))) {
            return;
        }
        for (uint256 i = 0; i < owners.length; ++i) expected[owners[i]] += amounts[i];
    }

    function _withdraw() private {
        address account = accounts[_user()];
        uint256 amount = _amountToWithdraw(account);
        bytes memory data = abi.encodeCall(IEdgeMarket.withdraw, (accounts[_user()], amount));
        if (_call("withdraw", account, 0, data)) _debit(account, amount);
    }

    function _skim() private {
        uint256 gift = _chance(90) ? _below(coin) : 0;
        if (_hasToken()) token.mint(market, gift);
        else VM.deal(market, market.balance + gift);
        bytes memory data = abi.encodeCall(IEdgeMarket.skim, ());
        if (_call("skim", accounts[_user()], 0, data)) expected[accounts[0]] += gift;
    }

    /* CALLING */

    function _call(
        bytes32 name,
        address caller,
        uint256 value,
        bytes memory data
    ) internal returns (bool succeeded) {
        VM.prank(caller);
        (succeeded, ) = market.call{value: value}(data);
        ++_calls;
        if (succeeded) _count(name, 1);
    }

    /// @dev A call that brings `amount`, or now and then one unit too little.
    function _pay(bytes32 name, uint256 amount, bytes memory data) private returns (bool) {
        address payer = accounts[_user()];
        if (amount != 0 && _chance(3)) --amount;
        if (!_hasToken()) return _call(name, payer, amount, data);
        VM.prank(payer);
        token.approve(market, amount);
        return _call(name, payer, 0, data);
    }

    function _debit(address account, uint256 amount) internal {
        require(amount <= expected[account], "An account lost more than it had.");
        expected[account] -= amount;
    }

    /// @dev Counts are kept plus 1, so that a name with a count of 0 is known.
    function _count(bytes32 name, uint256 amount) internal {
        uint256 count = _counts[name];
        if (count == 0) _counted.push(name);
        _counts[name] = (count == 0 ? 1 : count) + amount;
    }

    /* CHOOSING */

    function _below(uint256 limit) internal returns (uint256 value) {
        assembly {
            mstore(0, sload(_random.slot))
            let next := keccak256(0, 32)
            sstore(_random.slot, next)
            value := mod(next, limit)
        }
    }

    function _chance(uint256 percent) internal returns (bool) {
        return _below(100) < percent;
    }

    function _user() internal returns (uint256) {
        return _below(USERS);
    }

    /// @dev The right caller, or now and then any user.
    function _mostly(address caller) internal returns (address) {
        return _chance(3) ? accounts[_user()] : caller;
    }

    function _amountToWithdraw(address account) internal returns (uint256) {
        uint256 free = _free(account);
        if (_chance(5)) return free + 1;
        return _chance(15) ? free : _below(free / 2 + 1);
    }

    function _anyBid() internal returns (Bid memory bid) {
        bid.budget = coin + _below(60 * coin);
        bid.alpha = 5e18 + _below(40e18);
        bid.beta = _below(30e18);
        bid.signalRatio = _below(10e18);
        bid.noiseRatio = 1e16 + _below(1e18);
        bid.irrational = _chance(25);
        if (bid.irrational) bid.gamma = _below(1e18 + 1);
    }

    function _anyPrices() internal returns (Settlement memory) {
        return Settlement(uint96(1e18 + _below(3e18)), uint96(1e18 + _below(3e18)), 0);
    }

    /// @dev The user's signature, or now and then another account's.
    function _sign(uint256 user, bytes32 digest) internal returns (bytes memory) {
        (uint8 v, bytes32 r, bytes32 s) = VM.sign(_chance(3) ? USERS + 1 : user + 1, digest);
        return abi.encodePacked(r, s, v);
    }

    /* READING */

    function _paymentFor(
        Bid memory bid,
        Settlement memory prices
    ) internal view returns (uint256 payment) {
        (uint256 rendering, uint256 bandwidth) = (prices.renderingPrice, prices.bandwidthPrice);
        (, , payment) = IEdgeMarket(market).quote(bid, MU, rendering, bandwidth);
        require(payment <= bid.budget, "A payment is above its budget.");
    }

    function _hasToken() internal view returns (bool) {
        return address(token) != address(0);
    }

    function _holdings() private view returns (uint256) {
        return _hasToken() ? token.balanceOf(market) : market.balance;
    }
}
