// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {IERC20Permit} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Permit.sol";
import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {MessageHashUtils} from "@openzeppelin/contracts/utils/cryptography/MessageHashUtils.sol";
import {SignatureChecker} from "@openzeppelin/contracts/utils/cryptography/SignatureChecker.sol";
import {LowLevelCall} from "@openzeppelin/contracts/utils/LowLevelCall.sol";
import {IStandingMarket, StandingBid} from "../interfaces/IStandingMarket.sol";
import {Signing} from "./Signing.sol";

/// @title What a user of the standing market signs, and the checks on signatures and nonces
library Messages {
    /// @dev A nonce is good from an account's next one to 99 above it.
    uint256 internal constant NONCE_WINDOW = 100;

    /// @dev An account's own call skips this many nonces. That is far more than the window, so that
    /// it also voids a message that was signed to follow others which were never sent.
    uint256 internal constant NONCE_SKIP = 2 ** 16;

    bytes32 private constant BID_TYPE = keccak256(
        "SignedBid(address bidder,bytes32 terms,Bid bid,uint256 allowance,uint40 until,"
        "uint16[] stations,uint256 nonce,uint40 deadline)"
        "Bid(uint256 budget,uint256 alpha,uint256 beta,uint256 signalRatio,uint256 noiseRatio,"
        "uint256 gamma,bool irrational)"
    );
    bytes32 private constant CANCELLATION_TYPE = keccak256(
        "Cancellation(address bidder,uint256 nonce)"
    );
    bytes32 private constant WITHDRAWAL_TYPE = keccak256(
        "Withdrawal(address account,address recipient,uint256 amount,uint256 nonce,uint40 deadline)"
    );
    bytes32 private constant PERMIT_TYPE = keccak256(
        "Permit(address owner,address spender,uint256 value,uint256 nonce,uint256 deadline)"
    );

    /// @notice Gives a permit to the token. A refusal is ignored: someone may have given it first.
    /// @dev A signature of another length is a contract wallet's, for tokens with EIP-7597.
    function tryPermit(
        address token,
        address owner,
        uint256 value,
        uint256 deadline,
        bytes calldata signature
    ) internal {
        bytes memory data;
        if (signature.length == 65) {
            (uint8 v, bytes32 r, bytes32 s) = ECDSA.parseCalldata(signature);
            data = abi.encodeCall(
                IERC20Permit.permit,
                (owner, address(this), value, deadline, v, r, s)
            );
        } else {
            data = abi.encodeWithSignature(
                "permit(address,address,uint256,uint256,bytes)",
                owner,
                address(this),
                value,
                deadline,
                signature
            );
        }
        LowLevelCall.callNoReturn(token, data);
    }

    /// @notice The digest of a permit for this contract, in the token's own domain.
    function permitDigest(
        address token,
        address owner,
        uint256 value,
        uint256 nonce,
        uint256 deadline
    ) internal view returns (bytes32) {
        return
            MessageHashUtils.toTypedDataHash(
                IERC20Permit(token).DOMAIN_SEPARATOR(),
                keccak256(abi.encode(PERMIT_TYPE, owner, address(this), value, nonce, deadline))
            );
    }

    /// @dev The key is tried first, so that it still signs for an account delegated by EIP-7702.
    function checkSignature(
        address signer,
        bytes32 digest,
        uint256 deadline,
        bytes calldata signature
    ) internal view {
        if (block.timestamp > deadline) revert IStandingMarket.SignatureExpired(deadline);
        (address key, ECDSA.RecoverError fault, ) = ECDSA.tryRecoverCalldata(digest, signature);
        if (fault == ECDSA.RecoverError.NoError && key == signer) return;
        if (!SignatureChecker.isValidERC1271SignatureNowCalldata(signer, digest, signature)) {
            revert IStandingMarket.BadSignature(signer);
        }
    }

    /// @notice The account's next nonce after a message with `nonce`, given its present one.
    function nonceAfter(
        address signer,
        uint256 nonce,
        uint256 next
    ) internal pure returns (uint256) {
        uint256 highest = next + NONCE_WINDOW - 1;
        if (nonce < next || nonce > highest) {
            revert IStandingMarket.WrongNonce(signer, nonce, next, highest);
        }
        return nonce + 1;
    }

    function hashBid(
        address bidder,
        StandingBid calldata bid,
        uint256 nonce,
        uint256 deadline
    ) internal pure returns (bytes32) {
        return
            keccak256(
                abi.encode(
                    BID_TYPE,
                    bidder,
                    bid.terms,
                    Signing.hash(bid.bid),
                    bid.allowance,
                    bid.until,
                    keccak256(abi.encodePacked(bid.stations)),
                    nonce,
                    deadline
                )
            );
    }

    function hashCancellation(address bidder, uint256 nonce) internal pure returns (bytes32) {
        return keccak256(abi.encode(CANCELLATION_TYPE, bidder, nonce));
    }

    function hashWithdrawal(
        address account,
        address recipient,
        uint256 amount,
        uint256 nonce,
        uint256 deadline
    ) internal pure returns (bytes32) {
        return keccak256(abi.encode(WITHDRAWAL_TYPE, account, recipient, amount, nonce, deadline));
    }
}
