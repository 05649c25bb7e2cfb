import { parseLine } from "../dns/line.ts";
import type { Name } from "../dns/name.ts";
import { nameKey } from "../dns/name-text.ts";
import { typeName } from "../dns/rdata/types.ts";
import { isForeignLine, unmarked } from "./lines.ts";
import type { Signature } from "./version.ts";

/** The last group has the expiration, which sorts as text. A record in the generic form has none. */
const RRSIG_LINE = /^(?:;! )?(?:[^ \\\n]|\\.)+ \d+ IN (?:RRSIG \S+ \d+ \d+ \d+ (\d{14}) |TYPE46 ).*/gm;
/** RFC 4034 section 3.1. */
const OFFSET = { expiration: 8, inception: 12 } as const;

function signatureOn(line: string): Signature {
  const { owner, rdata } = parseLine(unmarked(line));
  return {
    rrset: `${nameKey(owner)} ${typeName(rdata.readUInt16BE(0))}`,
    inception: 1000 * rdata.readUInt32BE(OFFSET.inception),
    expiresAt: 1000 * rdata.readUInt32BE(OFFSET.expiration),
  };
}

export function firstToExpire(signatures: Iterable<Signature | undefined>): Signature | undefined {
  let first: Signature | undefined;
  for (const signature of signatures)
    if (signature && (!first || signature.expiresAt < first.expiresAt)) first = signature;
  return first;
}

/** Of the signatures on these stored lines that are served, the one that expires first. */
export function earliestSignature(text: string, origin: Name): Signature | undefined {
  if (!text.includes(" IN RRSIG ") && !text.includes(" IN TYPE46 ")) return undefined;
  const generic: string[] = [];
  let earliest: { line: string; time: string } | undefined;
  for (const [line, time] of text.matchAll(RRSIG_LINE)) {
    if ((earliest && time >= earliest.time) || isForeignLine(line, origin)) continue;
    if (time) earliest = { line, time };
    else generic.push(line);
  }
  return firstToExpire([...generic, ...(earliest ? [earliest.line] : [])].map(signatureOn));
}
