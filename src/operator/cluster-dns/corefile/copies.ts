import type { DesiredState } from "../desired-state.ts";
import { type Group, groupNames } from "./groups.ts";
import { type Inheritance, type InheritOptions, inherit } from "./inherit.ts";
import { keysOf } from "./parse.ts";
import type { Parent, Router } from "./routing.ts";

/** `prometheus` keeps some 80 series for each key of its block, and compares each query with all of them. */
export const MAX_MEASURED_ZONES = 100;
/** With copying turned off, a block still has these. */
const ALWAYS_COPIED: readonly string[] = ["errors", "kubernetes", "loadbalance"];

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
  type Needs = Map<string, Inheritance["kept"]>;
  const needs = new Map<Parent, { zones: Needs; search: Needs }>(
    router.parents.map((parent) => [parent, { zones: new Map(), search: new Map() }]),
  );
  const warnings = new Map<string, string[]>();

  const forZones = optionsFor(origins.size);
  for (const origin of origins) {
    const found = router.parentsOf(origin).flatMap((parent) => {
      if (parent.scheme !== "dns") return encrypted(parent);
      const inheritance = inherit(parent, origin, forZones);
      needs.get(parent)?.zones.set(origin, inheritance.kept);
      return inheritance.warnings;
    });
    if (found.length > 0) warnings.set(origin, [...new Set(found)]);
  }
  const forSearch = optionsFor(searchNames.length);
  for (const name of searchNames) {
    for (const parent of router.plainParentsOf(name)) {
      const { kept } = inherit(parent, name, forSearch);
      // Their records still come from the same resolver, so the owner's cache goes on sparing it.
      for (const rule of parent.rules) if (rule.role === "cache" && copyDirectives) kept.set(rule, rule.zones);
      needs.get(parent)?.search.set(name, kept);
    }
  }
  const groups = [...needs].flatMap(([parent, { zones, search }]) => [
    ...groupNames(parent, zones),
    ...groupNames(parent, search),
  ]);
  return { groups, warnings };
}

function encrypted({ block, scheme }: Parent): string {
  const key = keysOf(block).find((it) => it.scheme === scheme);
  return (
    `\`${scheme}://${key?.host}${key?.port}\` in ${block.where}: zonesync adds blocks only for plain DNS, so the ` +
    "clients of this one still get the upstream's records"
  );
}
