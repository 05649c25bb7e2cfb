import { RCODE, rcodeName } from "../../dns/codes.ts";
import { describeExtendedError } from "../../dns/edns.ts";
import { FormatError } from "../../dns/errors.ts";
import type { Message } from "../../dns/message.ts";
import { Rejection } from "../../dns/sink.ts";
import { TSIG_ERROR, TsigError } from "../../dns/tsig.ts";
import { readTsig } from "../../dns/tsig-record.ts";
import { badResponse, type FailureReason, TransferError } from "../errors.ts";

const CLOCKS = "set both clocks by NTP";

const TSIG_REASONS: Record<TsigError["fault"], FailureReason> = {
  BADKEY: "TsigBadKey",
  BADSIG: "TsigBadSignature",
  BADTRUNC: "TsigBadSignature",
  MAC_SIZE: "TsigBadSignature",
  UNSIGNED: "TsigBadSignature",
  BADTIME: "TsigBadTime",
};

function tsigRefusal(message: Message, now: number): TransferError | undefined {
  if (!message.tsig) return undefined;
  const { error, other } = readTsig(message.tsig.record);
  const refusal = (reason: FailureReason, text: string): TransferError =>
    new TransferError(reason, text, message.rcode);
  const rcode = rcodeName(message.rcode);
  switch (error) {
    case 0:
      return undefined;
    case TSIG_ERROR.BADKEY:
      return refusal("TsigBadKey", `does not know our TSIG key (${rcode}, BADKEY): check the key's name and algorithm`);
    case TSIG_ERROR.BADSIG:
      return refusal("TsigBadSignature", `rejected our TSIG signature (${rcode}, BADSIG): check the key's secret`);
    case TSIG_ERROR.BADTIME: {
      const skew = other.length === 6 ? ` by ${Math.abs(other.readUIntBE(0, 6) - Math.floor(now / 1000))} s` : "";
      return refusal("TsigBadTime", `has a clock that differs from ours${skew} (${rcode}, BADTIME): ${CLOCKS}`);
    }
    default:
      return refusal("TsigBadSignature", `rejected our TSIG signature (${rcode}, TSIG error ${error}): see its log`);
  }
}

/** What an error reply means, and what to do about it. `what` names the request: "the transfer". */
export function explainErrorReply(message: Message, what: string, signed: boolean, now: number): TransferError {
  const refusal = tsigRefusal(message, now);
  if (refusal) return refusal;
  const { rcode, edns } = message;
  const code = `(${rcodeName(rcode)}${edns?.error ? `, ${describeExtendedError(edns.error)}` : ""})`;
  const allow = "allow this cluster's address or key in allow-transfer";
  if (rcode === RCODE.REFUSED) {
    const unsigned = signed ? "" : "; no TSIG key was sent";
    return new TransferError("Refused", `refused ${what}: ${allow} ${code}${unsigned}`, rcode);
  }
  if (rcode === RCODE.NOTAUTH || rcode === RCODE.NXDOMAIN) {
    // Knot and PowerDNS answer NOTAUTH to a client that their access list lacks, and PowerDNS to any fault of TSIG.
    const tsig = signed ? "; or check the TSIG key and both clocks" : ", or give the TSIG key that it wants";
    const remedy = `check the zone's name, and ${allow}${signed && message.tsig ? "" : tsig}`;
    return new TransferError("NotAuthoritative", `does not offer us this zone: ${remedy} ${code}`, rcode);
  }
  const remedy =
    rcode === RCODE.NOTIMP ? "it does not implement that" : "see its log, and check that the zone is loaded";
  return new TransferError("PrimaryError", `failed ${what}: ${remedy} ${code}`, rcode);
}

/** Turns a fault in a reply, or a sink's refusal of it, into a failure of the primary. Other errors pass through. */
export function explainFault(error: unknown): unknown {
  if (error instanceof FormatError) return badResponse(error.message);
  if (error instanceof TsigError) {
    const remedy = error.fault === "BADTIME" ? CLOCKS : "check that it signs with the same key";
    return new TransferError(
      TSIG_REASONS[error.fault],
      `sent a reply that we cannot trust: ${error.message}; ${remedy}`,
    );
  }
  if (error instanceof Rejection) {
    const what = error.reason === "ChangeMismatch" ? "a change that does not fit" : "a zone that we refuse";
    return new TransferError(error.reason, `sent ${what}: ${error.message}`);
  }
  return error;
}
