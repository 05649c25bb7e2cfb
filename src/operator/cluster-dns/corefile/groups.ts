import { isReverse, isUnder } from "../names.ts";
import type { Inheritance } from "./inherit.ts";
import { type Directive, nameOf } from "./parse.ts";
import type { Parent } from "./routing.ts";
import { fallsThrough, forZones, isSelective, type Rule, withFallthrough } from "./rules.ts";

/** Names that share a block of ours, and what that block copies. */
export interface Group {
  parent: Parent;
  names: string[];
  directives: Directive[];
  /** The zones that our `forward` must leave to a plugin that comes after it. */
  except: string[];
}

type Kept = Inheritance["kept"];

/** These do nothing for PTR answers, and some would start more watches. */
const NOT_FOR_PTR: readonly string[] = ["pods", "multicluster"];

/**
 * Each block costs cluster DNS its own plugins and connections, so the names of one parent share one. Only a name
 * that would be hidden by a source that is copied for another goes into a further block.
 */
export function groupNames(parent: Parent, needs: ReadonlyMap<string, Kept>): Group[] {
  const taken = [...merge([...needs.values()])].flatMap(([rule, zones]) =>
    zonesTaken(rule, zones).map((zone) => ({ rule, zone })),
  );
  const groups = new Map<string, string[]>();
  for (const name of needs.keys()) {
    const hiding = taken.flatMap(({ rule, zone }) => (isUnder(name, zone) && !fallsThrough(rule, name) ? zone : []));
    const names = groups.get(hiding.join()) ?? [];
    groups.set(hiding.join(), names);
    names.push(name);
  }
  return [...groups.values()].map((names) => {
    const kept = merge(names.flatMap((name) => needs.get(name) ?? []));
    const directives = parent.rules.flatMap((rule) => copyOf(rule, kept, names) ?? []);
    const except = [...kept].flatMap(([{ plugin }, zones]) => (plugin === "grpc" ? zones : []));
    return { parent, names, directives, except };
  });
}

function merge(all: readonly Kept[]): Kept {
  const merged = new Map<Rule, Set<string>>();
  for (const kept of all) {
    for (const [rule, zones] of kept) {
      const union = merged.get(rule) ?? new Set();
      merged.set(rule, union);
      for (const zone of zones) union.add(zone);
    }
  }
  return new Map([...merged].map(([rule, zones]) => [rule, [...zones]]));
}

/** The zones for which a copy would answer every name. */
function zonesTaken({ plugin, role, zones }: Rule, needed: readonly string[]): readonly string[] {
  if (plugin === "kubernetes") return zones.filter((zone) => !isReverse(zone));
  return role === "source" || role === "upstream" ? needed : [];
}

function copyOf(rule: Rule, kept: Kept, names: readonly string[]): Directive | undefined {
  // A pod is ready only once the copy that answers for Services has listed them.
  if (rule.plugin === "ready")
    return [...kept].some(([{ plugin }, zones]) => plugin === "kubernetes" && !zones.every(isReverse))
      ? rule.directive
      : undefined;
  const zones = kept.get(rule);
  if (!zones) return undefined;
  if (rule.plugin === "kubernetes") return copyOfKubernetes(rule, zones, names);
  const directive = forZones(rule, zones);
  if (!isSelective(directive)) return directive;
  const covering = zones.filter((zone) => names.some((name) => isUnder(name, zone)));
  return withFallthrough(directive, rule, covering);
}

/** It keeps all its zones, since PTR answers point into the first. */
function copyOfKubernetes(rule: Rule, needed: readonly string[], names: readonly string[]): Directive {
  const whole = forZones(rule, rule.zones);
  const directive = needed.every(isReverse)
    ? { ...whole, body: whole.body?.filter((option) => !NOT_FOR_PTR.includes(nameOf(option))) }
    : whole;
  return names.some(isReverse) ? withFallthrough(directive, rule, ["in-addr.arpa.", "ip6.arpa."]) : directive;
}
