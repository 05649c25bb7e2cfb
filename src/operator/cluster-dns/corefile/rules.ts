import { isReverse, isUnder } from "../names.ts";
import {
  argumentsOf,
  type Directive,
  formatDirective,
  hasPlaceholder,
  keyZones,
  line,
  nameOf,
  optionsOf,
  unquote,
  zonesOf,
} from "./parse.ts";
import { ONLY_ONCE, PLUGINS, type Plugin, type Role } from "./plugins.ts";
import { type NameRewrite, readRewrite } from "./rewrites.ts";

/** A directive of someone else's block, and the names that it acts on. */
export interface Rule {
  directive: Directive;
  plugin: string;
  role: Role;
  /** The root, for one that takes no zones, or whose zones are not known. */
  zones: string[];
  /** The zones in which it passes on a name that it lacks. */
  fallthrough: string[];
  rewrite?: NameRewrite;
  /** Whether it works only beside `kubernetes`, from which it learns of Services or of the pod that asks. */
  needsKubernetes: boolean;
  /** Why it cannot be copied, and what that means. */
  notCopied?: string;
}

const MAX_QUOTED = 100;
const LOST = "so it does not apply to the zone";

/** `clusterDomain` stands in for a zone that `kubernetes` takes from the environment. */
export function rulesOf(block: Directive, clusterDomain: string): Rule[] {
  const rules = (block.body ?? []).map((directive) => readRule(directive, keyZones(block), clusterDomain));
  return rules.filter((rule) => rule.role !== "upstream" || isReached(rule, rules));
}

function readRule(directive: Directive, keys: readonly string[], clusterDomain: string): Rule {
  const plugin = nameOf(directive);
  const known = PLUGINS.get(plugin);
  const rule: Rule = {
    directive,
    plugin,
    role: known?.role ?? "filter",
    zones: ["."],
    fallthrough: optionsOf(directive, "fallthrough").flatMap((zones) =>
      zones.length > 0 ? zones.flatMap(zonesOf) : ".",
    ),
    rewrite: plugin === "rewrite" ? readRewrite(directive) : undefined,
    needsKubernetes: plugin === "k8s_external" || /[{'"]\/?kubernetes\//.test(formatDirective(directive, "")),
    notCopied: objectionTo(directive, known),
  };
  if (known?.zonesAt === undefined) return rule;
  const words = zoneWords(directive, known).map(unquote);
  if (words.some(hasPlaceholder) && plugin !== "kubernetes") {
    // What passes other names on is copied as it is, whatever its zones turn out to be.
    if (known.role === "filter" || (known.role === "override" && !isCatchAll(directive))) return rule;
    return { ...rule, role: "filter", notCopied: `it takes a zone from the environment, ${LOST}` };
  }
  const given = words.flatMap((word) => (hasPlaceholder(word) ? clusterDomain : zonesOfWord(word, known)));
  const zones = given.length > 0 ? given : plugin === "nomad" ? ["service.nomad."] : [...keys];
  return { ...rule, zones, role: isCatchAll(directive) ? "source" : rule.role };
}

function objectionTo(directive: Directive, known: Plugin | undefined): string | undefined {
  const imports = (inner: Directive): boolean => nameOf(inner) === "import" || (inner.body ?? []).some(imports);
  if (imports(directive)) return `zonesync cannot read what it imports, ${LOST}`;
  if (!known) return `zonesync does not know this plugin, ${LOST}`;
  if (nameOf(directive) === "dnstap" && argumentsOf(directive)[0] === "listen") return `${ONLY_ONCE}, ${LOST}`;
  return known.notCopied;
}

/** A `template` for every name and type answers its zones whole. */
function isCatchAll(directive: Directive): boolean {
  const isForAnyType = nameOf(directive) === "template" && argumentsOf(directive)[1]?.toUpperCase() === "ANY";
  return isForAnyType && !isSelective(directive);
}

/** Whether it has only some names, and fails the others of its zones unless it is told to pass them on. */
export function isSelective(directive: Directive): boolean {
  const isTemplate = nameOf(directive) === "template";
  return (
    nameOf(directive) === "hosts" || (isTemplate && ["match", "expr"].some((it) => optionsOf(directive, it).length > 0))
  );
}

/** `hosts` answers PTR for the addresses that it has, whatever its zones are. */
export function hasReverseOf({ plugin, directive }: Rule, name: string): boolean {
  return plugin === "hosts" && isReverse(name) && optionsOf(directive, "no_reverse").length === 0;
}

function zoneWords({ words }: Directive, { role, zonesAt }: Plugin): string[] {
  return role === "upstream" ? words.slice(1, 2) : words.slice(zonesAt);
}

function zonesOfWord(word: string, { zoneField }: Plugin): string[] {
  // CoreDNS drops a port from a zone.
  return zonesOf(zoneField === undefined ? word.replace(/:\d+$/, "") : (word.split(":")[zoneField] ?? word));
}

/** Whether an upstream takes a name, and does not leave it to the next. */
export function forwards({ zones, directive }: Rule, name: string): boolean {
  const excepted = optionsOf(directive, "except").flat().flatMap(zonesOf);
  return isUnder(name, zones[0]) && !excepted.some((zone) => isUnder(name, zone));
}

/** In CoreDNS's order: each `forward` as written, then `grpc`. */
export function upstreamsIn(rules: readonly Rule[]): Rule[] {
  return ["forward", "grpc"].flatMap((plugin) =>
    rules.filter((rule) => rule.plugin === plugin && rule.role === "upstream"),
  );
}

/** The first upstream that matches gets a query, so one behind a wider one is never asked. */
function isReached(rule: Rule, rules: readonly Rule[]): boolean {
  const upstreams = upstreamsIn(rules);
  const passesOn = ({ directive }: Rule): boolean => (directive.body ?? []).some((it) => nameOf(it).startsWith("next"));
  return !upstreams
    .slice(0, upstreams.indexOf(rule))
    .some((wider) => forwards(wider, rule.zones[0]) && !passesOn(wider));
}

/** The directive for some of its zones, which it now names, since its new block has other keys than its old one. */
export function forZones(rule: Rule, zones: readonly string[]): Directive {
  const { directive } = rule;
  const known = PLUGINS.get(rule.plugin);
  if (known?.zonesAt === undefined || known.role === "upstream") return directive;
  const { zonesAt, defaults = [] } = known;
  const given = zoneWords(directive, known);
  if (given.length > 0 && zones.length === rule.zones.length) return directive;
  const kept =
    known.zoneField === undefined
      ? zones
      : given.filter((word) => zones.includes(zonesOfWord(unquote(word), known)[0]));
  const head = [...directive.words.slice(0, zonesAt), ...defaults].slice(0, zonesAt);
  return { ...directive, words: [...head, ...kept] };
}

/** The directive, passing on the names that it lacks in these zones too. */
export function withFallthrough(directive: Directive, rule: Rule, zones: readonly string[]): Directive {
  const more = zones.filter((zone) => !fallsThrough(rule, zone));
  if (more.length === 0) return directive;
  const options = (directive.body ?? []).filter((option) => nameOf(option) !== "fallthrough");
  return { ...directive, body: [...options, line("fallthrough", ...rule.fallthrough, ...more)] };
}

export function fallsThrough({ fallthrough }: Rule, name: string): boolean {
  return fallthrough.some((zone) => isUnder(name, zone));
}

/** The domains of Services, as a block's `kubernetes` has them. */
export function clusterDomainsIn(rules: readonly Rule[]): string[] {
  const zones = rules.flatMap(({ plugin, zones }) => (plugin === "kubernetes" ? zones : []));
  return zones.filter((zone) => zone !== "." && !isReverse(zone));
}

/** A directive's first line, for a message. A plugin that we do not know may have a secret there. */
export function quote(directive: Directive): string {
  const isKnown = PLUGINS.has(nameOf(directive)) || nameOf(directive) === "import";
  const isSpread = nameOf(directive) === "rewrite" && directive.body !== undefined;
  const words = [...directive.words, ...((isSpread && directive.body?.[0]?.words) || [])];
  const text = (isKnown ? words.join(" ") : words[0]).replace(/\s+/g, " ");
  return `\`${text.length > MAX_QUOTED ? `${text.slice(0, MAX_QUOTED)}...` : text}\``;
}
