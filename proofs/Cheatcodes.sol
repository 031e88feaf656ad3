// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

/// @notice The cheatcodes of forge that we use. halmos has those that the symbolic proofs call.
interface Vm {
    function assume(bool condition) external pure;
    function deal(address account, uint256 balance) external;
    function fee(uint256 baseFee) external;
    function prank(address caller) external;
    function store(address target, bytes32 slot, bytes32 value) external;
    function warp(uint256 time) external;
    function writeLine(string calldata path, string calldata line) external;
    function addr(uint256 key) external pure returns (address);
    function envBytes(string calldata name) external view returns (bytes memory);
    function envString(string calldata name) external view returns (string memory);
    function envUint(string calldata name) external view returns (uint256);
    function load(address target, bytes32 slot) external view returns (uint256);
    function randomUint() external view returns (uint256);
    function sign(uint256 key, bytes32 digest) external pure returns (uint8, bytes32, bytes32);
    function toString(bytes calldata value) external pure returns (string memory);
}

/// @notice halmos's own cheatcodes.
interface Svm {
    function enableSymbolicStorage(address target) external;
    function createAddress(string calldata name) external pure returns (address);
    function createBytes(uint256 size, string calldata name) external pure returns (bytes memory);
    function createUint(uint256 bits, string calldata name) external pure returns (uint256);
}

Vm constant VM = Vm(address(uint160(uint256(keccak256("hevm cheat code")))));
Svm constant SVM = Svm(address(uint160(uint256(keccak256("svm cheat code")))));

/// @notice Deploys the market that scripts/prove.py compiled, and turns on a planted bug if it
/// names one. A scratch copy runs bug number n when the base fee is n.
function deployMarket(bytes memory arguments) returns (address) {
    VM.fee(VM.envUint("PROOF_BUG"));
    return deploy(bytes.concat(VM.envBytes("PROOF_BYTECODE"), arguments));
}

function deploy(bytes memory code) returns (address deployed) {
    assembly {
        deployed := create(0, add(code, 32), mload(code))
    }
    require(deployed != address(0), "The deployment failed.");
}
