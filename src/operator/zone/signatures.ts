import { conditionOf } from "../../api/status.ts";
import { parseTime, timeText } from "../../api/time.ts";
import type { Signature } from "../../store/version.ts";
import type { Zone } from "../cache/zones.ts";

/** The stored version's signature that expires first. Its times are dates, since validators go by theirs. */
export interface SignatureExpiry {
  expiresAt: number;
  /** From then on, the signer is late. */
  warnAt: number;
  /** Not known of what a status says. */
  rrset?: string;
}

export interface SignatureWarning {
  reason: "SignaturesExpiring" | "SignaturesExpired";
  message: string;
}

/** Signers differ in how long signatures last, from hours to years, but renew them before the last tenth of that. */
const LAST_SHARE = 0.1;
const LONGEST_WARNING_MS = 7 * 86_400_000;

export function expiryOfSignature({ rrset, inception, expiresAt }: Signature): SignatureExpiry {
  const warningMs = Math.min(LONGEST_WARNING_MS, Math.max(0, expiresAt - inception) * LAST_SHARE);
  return { expiresAt, warnAt: expiresAt - warningMs, rrset };
}

/** What a new leader goes by until it has read the zone. */
export function expiryInStatus({ status }: Zone): SignatureExpiry | undefined {
  const expiresAt = parseTime(status?.signaturesExpireAt);
  if (expiresAt === undefined) return undefined;
  return { expiresAt, warnAt: conditionOf(status, "SignaturesExpiring") ? 0 : expiresAt };
}

export function signatureWarning(expiry: SignatureExpiry | undefined, date: number): SignatureWarning | undefined {
  if (!expiry || date < expiry.warnAt) return undefined;
  const subject = expiry.rrset ? `the signature of ${expiry.rrset}` : "a signature";
  const [time, remedy] = [timeText(expiry.expiresAt), "check that the primary signs the zone again, and see Synced"];
  return date < expiry.expiresAt
    ? {
        reason: "SignaturesExpiring",
        message: `${subject} expires at ${time}, and validating clients will then fail: ${remedy}`,
      }
    : { reason: "SignaturesExpired", message: `${subject} expired at ${time}, so validating clients fail: ${remedy}` };
}
