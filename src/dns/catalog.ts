import { CLASS, TYPE } from "./codes.ts";
import { isWithin, labelsOf, lowerName, type Name } from "./name.ts";
import { nameKey } from "./name-text.ts";
import type { WireRecord } from "./record.ts";

export interface Member {
  origin: Name;
  /** The member's unique label, in lower-case hex. A new one asks for the zone's state to be reset. */
  label: string;
  groups: string[];
  /** The catalog that may take the member over (RFC 9432 section 4.3.1). */
  coo?: Name;
}

export type Catalog = { members: Member[]; broken?: undefined } | { members?: undefined; broken: string };

export const MAX_MEMBERS = 10_000;

interface Node {
  zones: Name[];
  coos: Name[];
  groups: string[];
}

/** The strings of a TXT record, joined. */
function textOf(rdata: Buffer): string {
  const strings: Buffer[] = [];
  for (let at = 0; at < rdata.length; at += rdata[at] + 1) strings.push(rdata.subarray(at + 1, at + 1 + rdata[at]));
  return Buffer.concat(strings).toString("utf8");
}

/** Takes the records of a catalog zone (RFC 9432), and ignores those that have no meaning there. */
export class CatalogReader {
  readonly #versions: string[] = [];
  readonly #nodes = new Map<string, Node>();
  readonly #depth: number;

  constructor(private readonly origin: Name) {
    this.#depth = labelsOf(origin).length;
  }

  take(record: WireRecord): void {
    const { type } = record;
    if (record.class !== CLASS.IN || (type !== TYPE.PTR && type !== TYPE.TXT)) return;
    if (!isWithin(this.origin, record.owner) || this.#nodes.size > MAX_MEMBERS) return;
    const labels = labelsOf(lowerName(record.owner));
    const [first, id, property, ...deeper] = labels.slice(0, labels.length - this.#depth).reverse();
    const word = (label: Buffer | undefined): string | undefined => label?.toString("latin1");
    if (word(first) === "version" && !id && type === TYPE.TXT) this.#versions.push(textOf(record.rdata));
    if (word(first) !== "zones" || !id || deeper.length > 0) return;
    const node = this.#nodes.get(id.toString("hex")) ?? { zones: [], coos: [], groups: [] };
    this.#nodes.set(id.toString("hex"), node);
    if (!property && type === TYPE.PTR) node.zones.push(lowerName(record.rdata));
    if (word(property) === "coo" && type === TYPE.PTR) node.coos.push(lowerName(record.rdata));
    if (word(property) === "group" && type === TYPE.TXT) node.groups.push(textOf(record.rdata));
  }

  finish(): Catalog {
    if (this.#nodes.size > MAX_MEMBERS) return { broken: `it has more than the limit of ${MAX_MEMBERS} members` };
    if (this.#versions.length !== 1)
      return { broken: `it has ${this.#versions.length} version records, and needs one` };
    if (this.#versions[0] !== "2") {
      return { broken: `its version is ${JSON.stringify(this.#versions[0].slice(0, 20))}, and only "2" is defined` };
    }
    const members = new Map<string, Member>();
    for (const [label, { zones, coos, groups }] of this.#nodes) {
      const [origin] = zones;
      if (!origin) continue;
      if (zones.length > 1) return { broken: `it lists ${nameKey(origin)} and ${nameKey(zones[1])} under one label` };
      if (coos.length > 1) return { broken: `it has ${coos.length} coo records for ${nameKey(origin)}` };
      if (members.has(nameKey(origin))) return { broken: `it lists ${nameKey(origin)} under two labels` };
      members.set(nameKey(origin), { origin, label, groups, coo: coos[0] });
    }
    return { members: [...members.values()] };
  }
}
