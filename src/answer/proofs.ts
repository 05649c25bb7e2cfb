import { hash } from "node:crypto";
import { ByteWriter } from "../dns/byte-writer.ts";
import { TYPE } from "../dns/codes.ts";
import { lowerName, MAX_NAME_BYTES, type Name, namesEqual, parentOf, wildcardAt } from "../dns/name.ts";
import { writeBase32Hex } from "../dns/rdata/binary.ts";
import type { WireRecord } from "../dns/record.ts";
import { chainOf, type NameIndex } from "./name-index.ts";
import type { Node } from "./node.ts";

/** Validators may take a zone with more for unsigned (RFC 9276 appendix A), and each costs us a hash per name. */
export const MAX_NSEC3_ITERATIONS = 100;
const SHA1 = 1;
const HASH_LABEL_BYTES = 32;

interface SignedZone {
  origin: Name;
  apex: Node;
  index: NameIndex;
  find(name: Name): Node | undefined;
}

/** The NSEC or NSEC3 records, with their signatures, that show what a zone lacks. A record may come twice. */
export interface Proofs {
  /** The name exists, perhaps as an empty non-terminal or a cut, but not with the type. */
  noData(name: Name): WireRecord[];
  /** Neither the name exists nor the wildcard at its closest encloser. */
  noName(name: Name, encloser: Name): WireRecord[];
  /** No closer name than the wildcard at the encloser exists. */
  wildcard(name: Name, encloser: Name): WireRecord[];
  /** Nor does that wildcard have the type. */
  wildcardNoData(name: Name, encloser: Name): WireRecord[];
  /** Why a signed zone has no proofs, and the remedy. */
  warning?: string;
}

const NONE: Proofs = { noData: () => [], noName: () => [], wildcard: () => [], wildcardNoData: () => [] };

/** RFC 4035 section 3.1.3. */
function nsecProofs(zone: SignedZone): Proofs {
  const at = (name: Name): WireRecord[] => {
    const owner = zone.index.nsecOwner(name);
    return (owner && zone.find(owner)?.signed(TYPE.NSEC, true)) ?? [];
  };
  const withWildcard = (name: Name, encloser: Name): WireRecord[] => [...at(name), ...at(wildcardAt(encloser))];
  return { noData: at, noName: withWildcard, wildcard: at, wildcardNoData: withWildcard };
}

/** The ancestor of `name`, or `name` itself, that is a child of `encloser`. */
function nextCloser(name: Name, encloser: Name): Name {
  let closer = name;
  while (closer.length - closer[0] - 1 > encloser.length) closer = parentOf(closer);
  return closer;
}

/** RFC 5155 section 7.2. */
function nsec3Proofs(zone: SignedZone, parameters: WireRecord): Proofs {
  const { rdata } = parameters;
  const [iterations, salt, chain] = [rdata.readUInt16BE(2), rdata.subarray(5), chainOf(parameters)];
  if (iterations > MAX_NSEC3_ITERATIONS) {
    const warning =
      `its NSEC3 chain has ${iterations} iterations, over the limit of ${MAX_NSEC3_ITERATIONS}, so its denials ` +
      "and wildcards carry no proof: sign it with 0 iterations (RFC 9276)";
    return { ...NONE, warning };
  }

  const hashedName = (name: Name): Name => {
    const input = Buffer.concat([hash("sha1", Buffer.concat([lowerName(name), salt]), "buffer"), salt]);
    for (let round = 0; round < iterations; round++) input.write(hash("sha1", input, "binary"), "binary");
    const digest = input.subarray(0, input.length - salt.length);
    return writeBase32Hex(digest, new ByteWriter().u8(HASH_LABEL_BYTES)).append(zone.origin).view();
  };
  // Most denials need the apex and its wildcard, and so cost one hash in place of three.
  const common = [zone.origin, wildcardAt(zone.origin)].map((name) => ({
    name,
    hashed: Buffer.from(hashedName(name)),
  }));
  const at = (name: Name): { records: WireRecord[]; matches: boolean } => {
    const hashed = common.find((known) => namesEqual(known.name, name))?.hashed ?? hashedName(name);
    const owner = zone.index.nsec3Owner(chain, hashed);
    const records = (owner && zone.find(owner)?.signed(TYPE.NSEC3, true)) ?? [];
    return { records, matches: owner !== undefined && namesEqual(owner, hashed) };
  };
  /** With opt-out, a name that exists may have no NSEC3. The closest one that has stands in (section 7.2.1). */
  const provable = (name: Name, from: Name): { records: WireRecord[]; encloser: Name } => {
    for (let encloser = from; ; encloser = parentOf(encloser)) {
      const { records, matches } = at(encloser);
      if (!matches && encloser.length > zone.origin.length) continue;
      if (encloser.length === name.length) return { records, encloser };
      return { records: [...records, ...at(nextCloser(name, encloser)).records], encloser };
    }
  };
  const withWildcard = (name: Name, closest: Name): WireRecord[] => {
    const { records, encloser } = provable(name, closest);
    return [...records, ...at(wildcardAt(encloser)).records];
  };
  return {
    noData: (name) => provable(name, name).records,
    noName: withWildcard,
    wildcard: (name, encloser) => at(nextCloser(name, encloser)).records,
    wildcardNoData: withWildcard,
  };
}

/** A zone that changes its chain has both for a while, and NSEC3PARAM says which counts (RFC 5155 section 7.3). */
export function proofsFor(zone: SignedZone): Proofs {
  const fits = zone.origin.length + 1 + HASH_LABEL_BYTES <= MAX_NAME_BYTES;
  const parameters = zone.apex
    .rrset(TYPE.NSEC3PARAM)
    .find(
      (record) =>
        record.rdata[0] === SHA1 && record.rdata[1] === 0 && zone.index.nsec3Owner(chainOf(record), zone.origin),
    );
  if (parameters && fits) return nsec3Proofs(zone, parameters);
  return zone.apex.has(TYPE.NSEC) ? nsecProofs(zone) : NONE;
}
