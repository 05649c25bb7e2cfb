import { TYPE } from "../dns/codes.ts";
import { identityOf } from "../dns/identity.ts";
import { formatLine } from "../dns/line.ts";
import { labelsOf } from "../dns/name.ts";
import { plainAddress } from "../dns/networks.ts";
import type { WireRecord } from "../dns/record.ts";

/** Of each family, for all the servers of a cut together. */
export const MAX_ADDRESSES = 256;

/** The record's type, or the one that it covers if it is a signature. */
export function subjectType(record: WireRecord): number {
  return record.type === TYPE.RRSIG ? record.rdata.readUInt16BE(0) : record.type;
}

/** At most `limit` of each family. */
export function addressesIn(records: readonly WireRecord[], limit = MAX_ADDRESSES): string[] {
  return [TYPE.A, TYPE.AAAA]
    .flatMap((family) => records.filter(({ type }) => type === family).slice(0, limit))
    .map((record) => plainAddress(formatLine(record).split(" ").at(-1) ?? ""));
}

function isProof(record: WireRecord): boolean {
  return subjectType(record) === TYPE.NSEC || subjectType(record) === TYPE.NSEC3;
}

/** What of `authority` a validator needs for `answer`: only a wildcard's expansion needs any (RFC 4035 section 5.3.4). */
export function wildcardProofs(answer: readonly WireRecord[], authority: readonly WireRecord[]): WireRecord[] {
  const expanded = answer.some((it) => it.type === TYPE.RRSIG && it.rdata[3] < labelsOf(it.owner).length);
  return expanded ? authority.filter(isProof) : [];
}

export function denialIn(authority: readonly WireRecord[], dnssecOk: boolean): WireRecord[] {
  return authority.filter((record) =>
    dnssecOk ? subjectType(record) === TYPE.SOA || isProof(record) : record.type === TYPE.SOA,
  );
}

export function withoutRepeats(records: readonly WireRecord[]): WireRecord[] {
  return [...new Map(records.map((record) => [identityOf(record), record])).values()];
}
