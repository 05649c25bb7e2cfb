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

/** The primary took IXFR-ONLY or DUXFR for something else, or for nothing that it knows. */
export class UnsupportedError extends TransferError {
  constructor(what: string, sign: string, rcode?: number) {
    super("PrimaryError", `lacks ${what} (${sign})`, rcode);
  }
}

export function isSilence({ reason }: TransferError): boolean {
  return reason === "Unreachable" || reason === "Timeout";
}

export function badResponse(cause: string): TransferError {
  return new TransferError("BadResponse", `sent a broken reply: ${cause}`);
}

export function seconds(milliseconds: number): string {
  return `${milliseconds / 1000} s`;
}
