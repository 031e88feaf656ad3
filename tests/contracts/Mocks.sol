// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";
import {ERC20Permit} from "@openzeppelin/contracts/token/ERC20/extensions/ERC20Permit.sol";

/// A token with EIP-2612's permit alone. USDC also has another, which takes any signature.
contract PermitToken is ERC20("Plain", "PLAIN"), ERC20Permit("Plain") {
    function mint(address to, uint256 amount) external { _mint(to, amount); }
}

/// An ERC-20 that anyone may mint, and whose habits a test can set.
contract Token {
    enum Answer { True, Nothing, False }

    uint8 public decimals;
    Answer public answer;
    uint256 public feePerMille;
    address public hook;
    mapping(address => uint256) public balanceOf;
    mapping(address => mapping(address => uint256)) public allowance;

    constructor(uint8 decimals_) { decimals = decimals_; }

    /// 0: transfers return true. 1: they return no value. 2: they move nothing and return false.
    function setAnswer(Answer answer_) external { answer = answer_; }
    function setFee(uint256 perMille) external { feePerMille = perMille; }
    /// The hook is called before each transfer, as under ERC-777.
    function setHook(address hook_) external { hook = hook_; }
    function mint(address to, uint256 amount) external { balanceOf[to] += amount; }

    function approve(address spender, uint256 amount) external returns (bool) {
        allowance[msg.sender][spender] = amount;
        return _reply();
    }

    function transfer(address to, uint256 amount) external returns (bool) {
        return _move(msg.sender, to, amount);
    }

    function transferFrom(address from, address to, uint256 amount) external returns (bool) {
        require(allowance[from][msg.sender] >= amount, "allowance too low");
        allowance[from][msg.sender] -= amount;
        return _move(from, to, amount);
    }

    function _move(address from, address to, uint256 amount) private returns (bool) {
        if (answer == Answer.False) return false;
        if (hook != address(0)) Party(payable(hook)).react();
        require(balanceOf[from] >= amount, "balance too low");
        balanceOf[from] -= amount;
        balanceOf[to] += amount - (amount * feePerMille) / 1000;
        return _reply();
    }

    function _reply() private view returns (bool) {
        if (answer == Answer.Nothing) assembly { return(0, 0) }
        return true;
    }
}

/// A contract account. When paid, it refuses, or makes the call it was primed with, once.
contract Party {
    bool public refuses;
    address private target;
    bytes private data;
    bytes public outcome;

    function setRefuses(bool refuses_) external { refuses = refuses_; }
    function prime(address target_, bytes calldata data_) external { (target, data) = (target_, data_); }

    function execute(address to, bytes calldata call) public payable {
        (bool done, bytes memory reply) = to.call{value: msg.value}(call);
        if (!done) assembly { revert(add(reply, 32), mload(reply)) }
    }

    function executeTwice(address to, bytes calldata call) external {
        execute(to, call);
        execute(to, call);
    }

    function react() public {
        require(!refuses, "refused");
        address to = target;
        delete target;
        if (to != address(0)) (, outcome) = to.call(data);
    }

    receive() external payable { react(); }
}

/// An EIP-1271 wallet. Habit 0 is honest: it approves what its owner's key signed.
contract Wallet {
    enum Habit { Honest, Costly, BurnsGas, ReturnsBomb, RevertsWithApproval, AnswersShort, Writes }

    address private owner;
    Habit private habit;

    constructor(address owner_, Habit habit_) { (owner, habit) = (owner_, habit_); }

    function isValidSignature(bytes32 digest, bytes calldata signature) external returns (bytes4) {
        bytes4 approval = this.isValidSignature.selector;
        if (habit == Habit.Costly) {
            uint256 start = gasleft();
            while (start - gasleft() < 380_000) {}
        }
        if (habit == Habit.BurnsGas) assembly { invalid() }
        if (habit == Habit.ReturnsBomb) assembly { return(0, 400000) }
        if (habit == Habit.RevertsWithApproval) assembly { mstore(0, approval) revert(0, 32) }
        if (habit == Habit.AnswersShort) assembly { mstore(0, approval) return(0, 31) }
        if (habit == Habit.Writes) habit = Habit.Honest;
        (bytes32 r, bytes32 s) = abi.decode(signature, (bytes32, bytes32));
        return ecrecover(digest, uint8(signature[64]), r, s) == owner ? approval : bytes4(0);
    }
}
