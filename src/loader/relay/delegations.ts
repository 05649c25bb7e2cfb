import { TYPE } from "../../dns/codes.ts";
import { corefileName } from "../../dns/corefile-name.ts";
import { formatLine, HIDDEN_MARK, parseLine } from "../../dns/line.ts";
import { type Name, namesEqual } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";
import type { WireRecord } from "../../dns/record.ts";
import { orderKey, splitLines } from "../../store/lines.ts";
import { indexFor } from "../segments.ts";
import type { Edition, ZoneFiles } from "../zone-files.ts";

/** Each is a key in the Corefile, and every reload sets all of them up again. */
export const MAX_DELEGATIONS = 1000;

export interface Cut {
  name: Name;
  servers: Name[];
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

/** The lines that may be NS records. */
function nsLines(text: string): string[] {
  const lines: string[] = [];
  for (let at = text.indexOf(" NS "); at >= 0; at = text.indexOf(" NS ", at + 1)) {
    // A copy, since a slice would keep the whole text alive.
    const line = Buffer.from(text.slice(text.lastIndexOf("\n", at) + 1, text.indexOf("\n", at)), "latin1");
    lines.push(line.toString("latin1"));
  }
  return lines.filter((line) => !line.startsWith(HIDDEN_MARK));
}

/** The delegations of the version that a zone is served at. A change is searched only in the segments that it brings. */
export class Delegations {
  /** The cuts as the Corefile spells them. */
  routed: readonly string[] = [];
  warning: string | undefined;
  #edition: Edition | undefined;
  #linesBySegment = new Map<string, string[]>();
  #cuts = new Map<string, Cut>();
  readonly #glue = new Map<string, string[]>();

  constructor(
    private readonly origin: Name,
    private readonly files: ZoneFiles,
  ) {}

  update(edition: Edition): void {
    const known = this.#linesBySegment;
    this.#edition = edition;
    this.#glue.clear();
    this.#linesBySegment = new Map(
      edition.segments.map((it) => [it.name, known.get(it.name) ?? nsLines(this.files.segmentText(it))]),
    );
    const cuts = new Map<string, Cut>();
    for (const line of [nsLines(edition.version.inline), ...this.#linesBySegment.values()].flat()) {
      const { type, owner, rdata } = parseLine(line);
      if (type !== TYPE.NS || namesEqual(owner, this.origin)) continue;
      const cut = cuts.get(nameKey(owner)) ?? { name: owner, servers: [] };
      cut.servers.push(rdata);
      cuts.set(nameKey(owner), cut);
      if (cuts.size > MAX_DELEGATIONS) break;
    }
    const tooMany = cuts.size > MAX_DELEGATIONS;
    this.warning = tooMany
      ? `it has over ${MAX_DELEGATIONS} delegations, so they are answered with referrals`
      : undefined;
    this.#cuts = tooMany ? new Map() : cuts;
    this.routed = [...this.#cuts.values()].flatMap(({ name }) => corefileName(name) ?? []).sort();
  }

  /** The highest cut at or above `name`. Any below it is occluded. */
  cutAbove(name: Name): Cut | undefined {
    return lineage(name).flatMap((parent) => this.#cuts.get(nameKey(parent)) ?? [])[0];
  }

  /** The addresses that the zone has for `name`, even below a cut, where no query to CoreDNS can reach them. */
  glueFor(name: Name): string[] {
    const known = this.#glue.get(nameKey(name));
    if (known || !this.#edition) return known ?? [];
    const { version, segments } = this.#edition;
    const start = `${nameKey(name)} `;
    const text =
      segments.length > 0 ? this.files.segmentText(segments[indexFor(segments, orderKey(start))]) : version.inline;
    const lines = splitLines(text).filter((line) => line.slice(0, start.length).toLowerCase() === start);
    const addresses = lines.flatMap((line) => addressIn(parseLine(line)));
    this.#glue.set(nameKey(name), addresses);
    return addresses;
  }
}
