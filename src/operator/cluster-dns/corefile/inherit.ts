import { isBelow, isReverse, isUnder, isUnderAny, overlap } from "../names.ts";
import { networkOverlapping } from "../reverse-names.ts";
import type { Parent } from "./routing.ts";
import { fallsThrough, hasReverseOf, quote, type Rule } from "./rules.ts";

/** What one of our names takes from the block that had it. */
export interface Inheritance {
  /** Each rule to copy, with the zones that it is needed for. */
  kept: Map<Rule, readonly string[]>;
  /** The sources that answered the name itself until now. */
  replaced: Rule[];
  /** A sentence for each thing that the block did for the name, and that ours will not. */
  warnings: string[];
}

export interface InheritOptions {
  /** All the zones that we forward. */
  origins: ReadonlySet<string>;
  /** Why a rule is not to be copied though it could be, and what that means. */
  objection(rule: Rule): string | undefined;
}

const ALL_ADDRESSES: readonly string[] = ["0.0.0.0/0", "::/0"];

/** Decides, for each rule of a block, what becomes of it when `name` and the names below it move to a block of ours. */
export function inherit({ rules, block }: Parent, name: string, options: InheritOptions): Inheritance {
  const result: Inheritance = { kept: new Map(), replaced: [], warnings: [] };
  const warn = ({ directive }: Rule, effect: string): void => {
    result.warnings.push(`${quote(directive)} in ${block.where}: ${effect}`);
  };
  // A rewritten query goes on in the same block, so it needs whatever answered its new name. If that could be any
  // name, our DNS pods take it back to cluster DNS.
  const targets = rules
    .flatMap(({ rewrite }) => (rewrite?.to && overlap(rewrite.from, name) ? rewrite.to : []))
    .filter((target) => target !== ".");

  for (const rule of rules) {
    const zones = zonesNeeded(rule, name, targets);
    const objection = rule.notCopied ?? options.objection(rule);
    if (zones.length > 0 && !objection) result.kept.set(rule, zones);
    if (zones.length > 0 && objection && actsOn(rule, name)) warn(rule, objection);
    if (isReplaced(rule, name)) {
      result.replaced.push(rule);
      warn(rule, "it no longer answers for the zone, since the Zone does");
    }
  }
  const cluster = rules.find(({ plugin }) => plugin === "kubernetes");
  if (cluster && !cluster.notCopied && [...result.kept.keys()].some((rule) => rule.needsKubernetes))
    result.kept.set(cluster, cluster.zones);

  for (const rule of rules) {
    if (!leadsInto(rule, name, result, options.origins)) continue;
    warn(
      rule,
      "the names that it rewrites into the zone stay in that block, and still get the upstream's records. Make them CNAMEs in a synced zone",
    );
  }
  return result;
}

function zonesNeeded(rule: Rule, name: string, targets: readonly string[]): readonly string[] {
  const isTarget = (zone: string): boolean => targets.some((target) => overlap(target, zone));
  switch (rule.role) {
    case "process":
    case "cache":
      return [];
    case "listener":
    case "filter":
      return rule.zones;
    case "override":
      return rule.zones.filter((zone) => overlap(zone, name) || isTarget(zone) || hasReverseOf(rule, name));
    case "source":
    case "upstream":
      return rule.zones.filter((zone) =>
        isUnder(name, zone) ? liesOver(rule, name) : isBelow(zone, name) || isTarget(zone),
      );
  }
}

/** Whether a source that covers a name answers only what it has, and so can stay in front of the zone. */
function liesOver(rule: Rule, name: string): boolean {
  if (rule.plugin !== "kubernetes" || !isReverse(name)) return rule.role === "source" && fallsThrough(rule, name);
  // The pods' networks are seldom known for sure, so it is `kubernetes` that says which addresses are the cluster's.
  return networkOverlapping(name, ALL_ADDRESSES) !== undefined;
}

function isReplaced(rule: Rule, name: string): boolean {
  if (rule.role !== "source" || (rule.plugin === "kubernetes" && isReverse(name))) return false;
  return rule.zones.some((zone) => isUnder(name, zone)) && !fallsThrough(rule, name);
}

/** Filters are copied whatever they match, but only one that can match the name is missed. */
function actsOn({ plugin, role, zones, rewrite }: Rule, name: string): boolean {
  if (plugin === "autopath") return !isReverse(name);
  return role !== "filter" || (rewrite ? [rewrite.from] : zones).some((zone) => overlap(zone, name));
}

/** Whether a rewrite turns names that stay in the owner's block into names that the zone now has. */
function leadsInto({ rewrite }: Rule, name: string, { kept }: Inheritance, origins: ReadonlySet<string>): boolean {
  const to = rewrite?.to;
  if (!rewrite || !to || !overlap(to, name) || isUnderAny(rewrite.from, origins)) return false;
  if (to === "." && isReverse(name)) return false;
  const answersIt = ([{ role }, zones]: [Rule, readonly string[]]): boolean =>
    (role === "source" || role === "upstream") && zones.some((zone) => isBelow(zone, name) && isUnder(to, zone));
  return ![...kept].some(answersIt);
}
