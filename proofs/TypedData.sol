// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Bid} from "../contracts/interfaces/IEdgeMarket.sol";
import {StandingBid} from "../contracts/interfaces/IStandingMarket.sol";

/// @title The EIP-712 digests that users sign, written apart from the contracts' own
library TypedData {
    string private constant BID =
        "Bid(uint256 budget,uint256 alpha,uint256 beta,uint256 signalRatio,uint256 noiseRatio,"
        "uint256 gamma,bool irrational)";

    function hash(Bid memory bid) internal pure returns (bytes32) {
        return keccak256(abi.encode(keccak256(bytes(BID)), bid));
    }

    function singleBid(
        address market,
        address bidder,
        uint256 round,
        uint256 nonce,
        Bid memory bid
    ) internal view returns (bytes32) {
        bytes32 kind = keccak256(
            abi.encodePacked("SignedBid(address bidder,uint256 round,uint256 nonce,Bid bid)", BID)
        );
        return _digest(_domain(market, "1"), abi.encode(kind, bidder, round, nonce, hash(bid)));
    }

    function standingBid(
        address market,
        address bidder,
        StandingBid memory bid,
        uint256 nonce,
        uint256 deadline
    ) internal view returns (bytes32) {
        bytes32 kind = keccak256(
            abi.encodePacked(
                "SignedBid(address bidder,bytes32 terms,Bid bid,uint256 allowance,uint40 until,"
                "uint16[] stations,uint256 nonce,uint40 deadline)",
                BID
            )
        );
        bytes memory head = abi.encode(kind, bidder, bid.terms, hash(bid.bid), bid.allowance);
        bytes32 stations = keccak256(abi.encodePacked(bid.stations));
        bytes memory tail = abi.encode(bid.until, stations, nonce, deadline);
        return _digest(_domain(market, "2"), bytes.concat(head, tail));
    }

    function cancellation(
        address market,
        address bidder,
        uint256 nonce
    ) internal view returns (bytes32) {
        bytes32 kind = keccak256("Cancellation(address bidder,uint256 nonce)");
        return _digest(_domain(market, "2"), abi.encode(kind, bidder, nonce));
    }

    function withdrawal(
        address market,
        address account,
        address recipient,
        uint256 amount,
        uint256 nonce,
        uint256 deadline
    ) internal view returns (bytes32) {
        bytes32 kind = keccak256(
            "Withdrawal(address account,address recipient,uint256 amount,uint256 nonce,"
            "uint40 deadline)"
        );
        bytes memory message = abi.encode(kind, account, recipient, amount, nonce, deadline);
        return _digest(_domain(market, "2"), message);
    }

    function permit(
        bytes32 domain,
        address owner,
        address spender,
        uint256 amount,
        uint256 nonce,
        uint256 deadline
    ) internal pure returns (bytes32) {
        bytes32 kind = keccak256(
            "Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)"
        );
        return _digest(domain, abi.encode(kind, owner, spender, amount, nonce, deadline));
    }

    function _domain(address market, bytes memory version) private view returns (bytes32) {
        bytes32 kind = keccak256(
            "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
        );
        bytes32 name = keccak256("edgemarket");
        return keccak256(abi.encode(kind, name, keccak256(version), block.chainid, market));
    }

    function _digest(bytes32 domain, bytes memory message) private pure returns (bytes32) {
        return keccak256(abi.encodePacked(hex"1901", domain, keccak256(message)));
    }
}
