import type { RejectionReason } from "../dns/sink.ts";

/** Why a primary gave no zone. Each is a reason in a Zone's status. */
export type FailureReason =
  | "Unreachable"
  | "Timeout"
  | "ConnectionLost"
  | "Refused"
  | "NotAuthoritative"
  | "PrimaryError"
  | "BadResponse"
  | "TsigBadKey"
  | "TsigBadSignature"
  | "TsigBadTime"
  | "TlsFailed"
  | "AddressNotAllowed"
  | "SerialBehind"
  | "IncrementUnavailable"
  | "Busy"
  | RejectionReason;

/** The message continues a sentence whose subject is the primary: "refused the transfer: ...". */
export class TransferError extends Error {
  override readonly name = "TransferError";

  constructor(
    readonly reason: FailureReason,
    message: string,
    /** The error code of the reply, if that is what failed. */
    readonly rcode?: number,
  ) {
    super(message);
  }
}

export function badResponse(cause: string): TransferError {
  return new TransferError("BadResponse", `sent a broken reply: ${cause}`);
}

export function seconds(milliseconds: number): string {
  return `${milliseconds / 1000} s`;
}
