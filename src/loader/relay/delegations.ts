import { TYPE } from "../../dns/codes.ts";
import { corefileName } from "../../dns/corefile-name.ts";
import { formatLine, parseLine } from "../../dns/line.ts";
import { MAX_NAME_BYTES, type Name, namesEqual } from "../../dns/name.ts";
import { nameKey, parseName } from "../../dns/name-text.ts";
import type { WireRecord } from "../../dns/record.ts";
import { splitLines } from "../../store/lines.ts";
import { locator } from "../segments.ts";
import type { Edition, ZoneFiles } from "../zone-files.ts";

/** Each is a key in the Corefile, and every reload sets all of them up again. */
export const MAX_DELEGATIONS = 1000;
const MAX_NS_RECORDS = 16 * MAX_DELEGATIONS;
const MASK = "\\000.";
const NS_LINE = /^((?:\\.|[^ \\;])+) \d+ (?:IN )?NS /;

export interface Cut {
  name: Name;
  servers: Name[];
  /** The addresses that came with the delegation. */
  glue(server: Name): string[];
}

/** The name and each of its parents, from the root down. */
export function lineage(name: Name): Name[] {
  const names: Name[] = [];
  for (let at = 0; at < name.length; at += name[at] + 1) names.unshift(name.subarray(at));
  return names;
}

export function addressIn(record: WireRecord): string[] {
  return record.type === TYPE.A || record.type === TYPE.AAAA ? formatLine(record).split(" ").slice(-1) : [];
}

/**
 * Moves a delegation's NS record down to a name that nobody asks for. Queries below the cut go to the relay anyway,
 * but CoreDNS would end a CNAME that leads there with a referral. With the cut out of its sight, it asks the relay.
 */
export function maskCut(line: string, origin: Name): string {
  const owner = NS_LINE.exec(line)?.[1];
  if (!owner || owner.startsWith("*.")) return line;
  const name = parseName(owner);
  const canRoute = !namesEqual(name, origin) && name.length + 2 <= MAX_NAME_BYTES && corefileName(name) !== undefined;
  return canRoute ? MASK + line : line;
}

function nsLines(text: string): string[] {
  // Copies, since a slice would keep the whole text alive.
  const lines = text.includes(" NS ") ? splitLines(text).filter((line) => NS_LINE.test(line)) : [];
  return lines.map((line) => Buffer.from(line, "latin1").toString("latin1"));
}

/** The delegations of the version that a zone is served at. A change is searched only in the segments that it brings. */
export class Delegations {
  /** The cuts as the Corefile spells them. */
  routed: readonly string[] = [];
  warning: string | undefined;
  #linesBySegment = new Map<string, string[]>();
  #proven = new Map<string, Cut>();
  /** Also those of the next version, and those of earlier ones that CoreDNS may still route to us. */
  #cuts = new Map<string, Cut>();

  constructor(private readonly files: ZoneFiles) {}

  /** Whether an edition has few enough delegations to route them. */
  fit(edition: Edition): boolean {
    const owners = this.#nsLinesOf(edition)?.map((line) => NS_LINE.exec(line)?.[1].toLowerCase());
    // One of the owners is the apex.
    return owners !== undefined && new Set(owners).size <= MAX_DELEGATIONS + 1;
  }

  /** A masked cut that is not routed would not exist, so the next version's are routed before it is loaded. */
  expect(edition: Edition): void {
    const next = this.#cutsOf(edition);
    this.#cuts = new Map([...next, ...this.#cuts]);
    this.#route([...this.#proven.values(), ...next.values()]);
  }

  /** Call with the proven edition, whenever a load has ended. */
  settle(edition: Edition | undefined): void {
    this.#proven = edition ? this.#cutsOf(edition) : new Map();
    this.#cuts = new Map([...this.#cuts, ...this.#proven]);
    this.#route([...this.#proven.values()]);
    const tooMany = `it has over ${MAX_DELEGATIONS} delegations, so they are answered with referrals`;
    this.warning = edition?.masksCuts === false ? tooMany : undefined;
  }

  /** Call once CoreDNS routes no other cuts than the proven edition's. */
  forgetOthers(): void {
    this.#cuts = this.#proven;
  }

  /** The highest cut at or above `name`. Any below it is occluded. */
  cutAbove(name: Name): Cut | undefined {
    return lineage(name).flatMap((parent) => this.#cuts.get(nameKey(parent)) ?? [])[0];
  }

  #route(cuts: readonly Cut[]): void {
    this.routed = [...new Set(cuts.flatMap(({ name }) => corefileName(name) ?? []))].sort();
  }

  #cutsOf(edition: Edition): Map<string, Cut> {
    const cuts = new Map<string, Cut>();
    const known = new Map<string, string[]>();
    const glue = (server: Name): string[] => {
      const key = nameKey(server);
      if (!known.has(key)) known.set(key, this.#addressesOf(key, edition));
      return known.get(key) ?? [];
    };
    for (const line of (edition.masksCuts && this.#nsLinesOf(edition)) || []) {
      if (!line.startsWith(MASK)) continue;
      const { owner, rdata } = parseLine(line.slice(MASK.length));
      const cut = cuts.get(nameKey(owner)) ?? { name: owner, servers: [], glue };
      cut.servers.push(rdata);
      cuts.set(nameKey(owner), cut);
    }
    return cuts;
  }

  /** From the files, since no query to CoreDNS reaches a name below a cut. */
  #addressesOf(owner: string, { inline, segments }: Edition): string[] {
    const start = `${owner} `;
    const text = segments.length > 0 ? this.files.segmentText(segments[locator(segments)(Buffer.from(start))]) : inline;
    const lines = splitLines(text).filter((line) => line.slice(0, start.length).toLowerCase() === start);
    return lines.flatMap((line) => addressIn(parseLine(line)));
  }

  /** Undefined if there are too many to keep. */
  #nsLinesOf({ inline, segments }: Edition): string[] | undefined {
    const known = this.#linesBySegment;
    const lines = nsLines(inline);
    this.#linesBySegment = new Map();
    for (const segment of segments) {
      const own = known.get(segment.name) ?? nsLines(this.files.segmentText(segment));
      if (lines.length + own.length > MAX_NS_RECORDS) return undefined;
      this.#linesBySegment.set(segment.name, own);
      lines.push(...own);
    }
    return lines;
  }
}
