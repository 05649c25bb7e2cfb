import { TYPE } from "../../dns/codes.ts";
import { corefileName } from "../../dns/corefile-name.ts";
import { formatLine, HIDDEN_MARK, parseLine } from "../../dns/line.ts";
import { hashName, type Name, namesEqual } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";
import type { WireRecord } from "../../dns/record.ts";
import { splitLines } from "../../store/lines.ts";
import { rangesOf } from "../../store/ranges.ts";
import type { Version } from "../../store/version.ts";
import type { ZoneFiles } from "../zone-files.ts";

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

function nsLines(text: string): string[] {
  const lines: string[] = [];
  for (let at = text.indexOf(" IN NS "); at >= 0; at = text.indexOf(" IN NS ", at + 1)) {
    // A copy, since a slice would keep the whole text alive.
    const line = Buffer.from(text.slice(text.lastIndexOf("\n", at) + 1, text.indexOf("\n", at)), "latin1");
    lines.push(line.toString("latin1"));
  }
  return lines.filter((line) => !line.startsWith(HIDDEN_MARK));
}

/** The delegations of the version that a zone is served at. A change is searched only in the parts that it brings. */
export class Delegations {
  /** The cuts as the Corefile spells them. */
  routed: readonly string[] = [];
  warning: string | undefined;
  #version: Version | undefined;
  #linesByPart = new Map<string, string[]>();
  #cuts = new Map<string, Cut>();
  readonly #glue = new Map<string, string[]>();

  constructor(
    private readonly origin: Name,
    private readonly files: ZoneFiles,
  ) {}

  update(version: Version): void {
    const known = this.#linesByPart;
    this.#version = version;
    this.#glue.clear();
    this.#linesByPart = new Map(
      version.parts.map(({ name }) => [name, known.get(name) ?? nsLines(this.files.partText(name))]),
    );
    const cuts = new Map<string, Cut>();
    for (const line of [nsLines(version.inline), ...this.#linesByPart.values()].flat()) {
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
    if (known || !this.#version) return known ?? [];
    const range = rangesOf(this.#version).find(({ to }) => hashName(name) < to);
    const text = this.#version.inline + (range?.parts ?? []).map((part) => this.files.partText(part.name)).join("");
    const start = `${nameKey(name)} `;
    const lines = splitLines(text).filter((line) => line.slice(0, start.length).toLowerCase() === start);
    const addresses = lines.flatMap((line) => addressIn(parseLine(line)));
    this.#glue.set(nameKey(name), addresses);
    return addresses;
  }
}
