import { type LocalAnswer, MAX_CHAIN } from "../dns/answer.ts";
import { CLASS, RCODE, TYPE } from "../dns/codes.ts";
import { EXTENDED_ERROR } from "../dns/edns.ts";
import type { Question } from "../dns/message.ts";
import { MAX_NAME_BYTES, type Name, namesEqual } from "../dns/name.ts";
import { WireRecord, withOwner } from "../dns/record.ts";
import { additionalFor } from "./additional.ts";
import { type Match, match } from "./match.ts";
import { leastBytes, MAX_REPLY_BYTES, type Node, overflows } from "./node.ts";
import type { ZoneData } from "./zone-data.ts";
import type { HeldZone, ZoneTable } from "./zone-table.ts";

/** A smaller reply gets as much work, so that a resolver has whole delegations to go on from. */
const LEAST_SIZE = 4096;
/** A resolver tries no more of a delegation's servers. */
const MAX_SERVERS = 64;
const NOT_LOADED = { code: EXTENDED_ERROR["Not Ready"], text: "the zone is not loaded" };
const ENDLESS = { code: EXTENDED_ERROR.Other, text: `the CNAMEs form a loop, or are over ${MAX_CHAIN}` };
const UNPROVEN = { code: EXTENDED_ERROR["Unsupported NSEC3 Iterations Value"], text: "" };

function isAtCut(found: Match, name: Name): found is Extract<Match, { kind: "cut" }> {
  return found.kind === "cut" && found.node.ownerBytes === name.length;
}

/** DS belongs to the parent (RFC 4035 section 3.1.4.1), if the closest zone above is the parent. */
function zoneFor(table: ZoneTable, name: Name, type: number): HeldZone | undefined {
  const zone = table.closest(name);
  const above = type === TYPE.DS && zone?.origin.length === name.length ? table.above(name) : undefined;
  if (!above?.data) return above ?? zone;
  const found = match(above.data, name);
  return found.kind === "cut" && !isAtCut(found, name) ? zone : above;
}

function recordsFor(node: Node, type: number, dnssecOk: boolean, size: number): WireRecord[] {
  // One RRset is a whole answer (RFC 8482 section 4.1).
  if (type === TYPE.ANY) return node.signed(node.firstType ?? TYPE.NSEC, dnssecOk, size);
  if (type !== TYPE.RRSIG) return node.signed(type, dnssecOk, size);
  const records: WireRecord[] = [];
  let room = size;
  for (const signed of node.signedTypes) {
    if (room < 0) break;
    for (const record of node.signatures(signed, room)) {
      records.push(record);
      room -= leastBytes(record);
    }
  }
  return records;
}

/** Adds the records that a section does not have yet. A chain can meet one DNAME or one proof several times. */
function addNew(section: WireRecord[], records: readonly WireRecord[]): void {
  const textOf = ({ bytes, start, end }: WireRecord): string => bytes.toString("latin1", start, end);
  const held = new Set(section.map(textOf));
  for (const record of records) if (held.size < held.add(textOf(record)).size) section.push(record);
}

/** The answer to one question, as it grows along a chain of CNAMEs. Each step gives the next name, if there is one. */
class Walk {
  // Spelled out, since a spread here costs as much as the whole look-up.
  readonly result: LocalAnswer = {
    rcode: RCODE.NOERROR,
    authoritative: false,
    answer: [],
    authority: [],
    additional: [],
    error: undefined,
    zone: undefined,
    openEnd: undefined,
  };

  constructor(
    private readonly type: number,
    private readonly dnssecOk: boolean,
    private readonly size: number,
  ) {}

  step({ data, fallthrough }: HeldZone, name: Name): Name | undefined {
    const { result, type } = this;
    if (!data) return this.fail(NOT_LOADED);
    const found = match(data, name);
    const isParents = isAtCut(found, name) && (type === TYPE.DS || (type === TYPE.NSEC && found.node.has(type)));
    if (found.kind === "cut" && !isParents) return this.#refer(data, found.node, name);
    result.authoritative = true;
    if (found.kind === "dname") return this.#redirect(found.node, name);

    const node = found.kind === "absent" ? undefined : found.node;
    if (!node && fallthrough) result.openEnd = { kind: "fallthrough", name };
    let records = node ? recordsFor(node, type, this.dnssecOk, this.size) : [];
    const follows = node !== undefined && records.length === 0 && !isParents;
    if (follows) records = node.signed(TYPE.CNAME, this.dnssecOk, this.size);
    if (records.length === 0) return this.#deny(data, found, name);

    if (found.kind === "wildcard") {
      records = records.map((record) => withOwner(record, name));
      this.#prove(data, () => data.proofs.wildcard(name, found.encloser));
    }
    result.answer = result.answer.length === 0 ? records : result.answer.concat(records);
    if (follows) return records[0].rdata;
    result.additional = additionalFor(data, records, this.dnssecOk, this.size);
    return undefined;
  }

  fail(error: LocalAnswer["error"]): undefined {
    Object.assign(this.result, { rcode: RCODE.SERVFAIL, authority: [], error });
  }

  #deny(zone: ZoneData, found: Match, name: Name): undefined {
    const { denialSoa, proofs } = zone;
    if (found.kind === "absent") this.result.rcode = RCODE.NXDOMAIN;
    this.result.authority.unshift(...(this.dnssecOk ? denialSoa : [denialSoa[0]]));
    this.#prove(zone, () => {
      if (found.kind === "absent") return proofs.noName(name, found.encloser);
      return found.kind === "wildcard" ? proofs.wildcardNoData(name, found.encloser) : proofs.noData(name);
    });
  }

  #refer(zone: ZoneData, cut: Node, name: Name): undefined {
    const { result, dnssecOk, size } = this;
    const servers = cut.rrset(TYPE.NS, size);
    const ds = dnssecOk && cut.signatures(TYPE.DS, size).length > 0 ? cut.signed(TYPE.DS, true, size) : [];
    result.authority = [...servers, ...ds, ...result.authority];
    if (!cut.has(TYPE.DS)) this.#prove(zone, () => zone.proofs.noData(cut.owner));
    result.additional = additionalFor(zone, servers, dnssecOk, size);
    const glue = result.additional.filter(({ type }) => type !== TYPE.RRSIG);
    const names = servers.slice(0, MAX_SERVERS).map(({ rdata }) => rdata);
    const delegation = { parent: zone.origin, cut: cut.owner, servers: names, glue };
    result.openEnd = { kind: "delegated", name, delegation };
  }

  /** RFC 6672 section 3.2. */
  #redirect(node: Node, name: Name): Name | undefined {
    const { result, type } = this;
    const records = node.signed(TYPE.DNAME, this.dnssecOk, this.size);
    const before = result.answer.length;
    addNew(result.answer, records);
    const target = Buffer.concat([name.subarray(0, name.length - node.ownerBytes), records[0].rdata]);
    if (target.length > MAX_NAME_BYTES) {
      // A DNAME that leads below itself makes the name grow until it is too long. That is a loop too.
      if (result.answer.length === before) return this.fail(ENDLESS);
      result.rcode = RCODE.YXDOMAIN;
      return undefined;
    }
    result.answer.push(WireRecord.of(name, TYPE.CNAME, CLASS.IN, records[0].ttl, target));
    return type === TYPE.CNAME || type === TYPE.ANY ? undefined : target;
  }

  #prove(zone: ZoneData, proof: () => WireRecord[]): void {
    if (!this.dnssecOk) return;
    addNew(this.result.authority, proof());
    if (zone.proofs.warning) this.result.error = UNPROVEN;
  }
}

/**
 * RFC 1034 section 4.3.2, for a server with no cache. Each name of a chain goes to the closest zone that we hold.
 * It stops once the answer is sure to overflow a reply of `size` bytes.
 */
export function lookUp(table: ZoneTable, question: Question, dnssecOk: boolean, size = MAX_REPLY_BYTES): LocalAnswer {
  const room = Math.max(size, LEAST_SIZE);
  const walk = new Walk(question.type, dnssecOk, room);
  const { result } = walk;
  const passed: Name[] = [];
  for (let name: Name | undefined = question.name; name; ) {
    const current = name;
    const zone = zoneFor(table, name, question.type);
    if (passed.length === 0) result.zone = zone?.origin;
    if (passed.length > MAX_CHAIN || passed.some((earlier) => namesEqual(earlier, current))) name = walk.fail(ENDLESS);
    else if (zone) name = walk.step(zone, name);
    else {
      if (passed.length === 0) result.rcode = RCODE.REFUSED;
      result.openEnd = { kind: "outside", name };
      break;
    }
    if (name && (overflows(result.answer, room) || overflows(result.authority, room))) break;
    passed.push(current);
  }
  return result;
}
