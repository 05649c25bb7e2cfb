import type { DesiredState } from "../desired-state.ts";
import { type Group, groupNames } from "./groups.ts";
import { type Inheritance, type InheritOptions, inherit } from "./inherit.ts";
import { keysOf } from "./parse.ts";
import type { Parent, Router } from "./routing.ts";

/** `prometheus` keeps some 80 series for each key of its block, and compares each query with all of them. */
export const MAX_MEASURED_ZONES = 100;
/** With copying turned off, a block still has these. */
const ALWAYS_COPIED: readonly string[] = ["errors", "kubernetes", "loadbalance"];

/** A name of ours beside one of the blocks that had it. */
interface Placement extends Pick<Inheritance, "kept"> {
  name: string;
  parent: Parent;
  turn: number;
}

/** The blocks that these zones and search names need, and for each zone what they cannot keep. */
export function planCopies(
  router: Router,
  origins: ReadonlySet<string>,
  searchNames: readonly string[],
  { copyDirectives }: DesiredState,
): { groups: Group[]; warnings: Map<string, string[]> } {
  const optionsFor = (count: number): InheritOptions => ({
    origins,
    objection({ plugin, role }) {
      if (!copyDirectives && role !== "listener" && !ALWAYS_COPIED.includes(plugin))
        return "copying is turned off (clusterDns.copyDirectives), so it does not apply to the zone";
      if (plugin !== "prometheus" || count <= MAX_MEASURED_ZONES) return undefined;
      return `it keeps series for each zone, so with over ${MAX_MEASURED_ZONES} zones their queries are counted only by zonesync's DNS pods`;
    },
  });
  const [zones, search]: Placement[][] = [[], []];
  const warnings = new Map<string, string[]>();

  const forZones = optionsFor(origins.size);
  for (const name of origins) {
    const found = router.parentsOf(name).flatMap((parent, _, all) => {
      if (parent.scheme !== "dns") return encrypted(parent);
      const { kept, warnings } = inherit(parent, name, forZones);
      zones.push({ name, parent, kept, turn: turnOf(parent, all) });
      return warnings;
    });
    found.push(...router.overlappingAt(name).map(overlapping));
    if (found.length > 0) warnings.set(name, [...new Set(found)]);
  }
  const forSearch = optionsFor(searchNames.length);
  for (const name of searchNames) {
    const parents = router.plainParentsOf(name);
    for (const parent of parents) {
      const { kept } = inherit(parent, name, forSearch);
      // Their records still come from the same resolver, so the owner's cache goes on sparing it.
      for (const rule of parent.rules) if (rule.role === "cache" && copyDirectives) kept.set(rule, rule.zones);
      search.push({ name, parent, kept, turn: turnOf(parent, parents) });
    }
  }
  return { groups: [zones, search].flatMap((placements) => groupsOf(placements, router)), warnings };
}

/**
 * Of the blocks with one key, CoreDNS takes the first whose view selects the query, and older releases do not start if
 * one with no view stands before another. So ours keep the order that the name's views had, and the rest come last.
 */
function turnOf(parent: Parent, all: readonly Parent[]): number {
  return parent.hasView ? all.filter(({ hasView }) => hasView).indexOf(parent) : Number.MAX_SAFE_INTEGER;
}

function groupsOf(placements: readonly Placement[], { parents }: Router): Group[] {
  const turns = [...new Set(placements.map(({ turn }) => turn))].sort((left, right) => left - right);
  return turns.flatMap((turn) =>
    parents.flatMap((parent) => {
      const here = placements.filter((it) => it.turn === turn && it.parent === parent);
      return groupNames(parent, new Map(here.map(({ name, kept }) => [name, kept])));
    }),
  );
}

function encrypted({ block, scheme }: Parent): string {
  const key = keysOf(block).find((it) => it.scheme === scheme);
  return (
    `\`${scheme}://${key?.host}${key?.port}\` in ${block.where}: zonesync adds blocks only for plain DNS, so the ` +
    "clients of this one still get the upstream's records"
  );
}

function overlapping({ block }: Parent): string {
  return (
    `\`${block.words[0].replace(/,$/, "")}\` in ${block.where}: it may share some sockets with another block, which ` +
    "zonesync's blocks cannot follow. For the zone, its clients may get the other block's directives, or still the " +
    "upstream's records. Give both blocks the same port and `bind`"
  );
}
