import { isIP } from "node:net";
import { posix } from "node:path";
import { absolute, isBelow, isReverse, isUnder } from "../names.ts";
import { zonesOfNetwork } from "../reverse-names.ts";
import { tagOf } from "./markers.ts";
import { argumentsOf, type Directive, hasPlaceholder, keyZones, nameOf, optionsOf, unquote } from "./parse.ts";
import { matcherOf } from "./rewrites.ts";
import { type Parent, Router, upstreamOf } from "./routing.ts";
import { fallsThrough, hasReverseOf, quote, type Rule } from "./rules.ts";
import { COREFILE_FOLDER, filesAt, type Sources, serverBlocks } from "./server-blocks.ts";

/** A directive by which cluster DNS deals with a question itself, and does not pass it to us as it came. */
export interface Override {
  directive: string;
  where: string;
  action: "blocks" | "rewrites" | "answers" | "forwards";
  /** False if that depends on the client, or on data that is not in the Corefile. */
  isCertain: boolean;
}

interface Question {
  name: string;
  /** Its mnemonic, in upper case. */
  type: string;
}

/** Whether a rule takes the question. Undefined if it may. */
type Test = (rule: Rule, question: Question, sources: Sources) => boolean | undefined;

/** In the order in which CoreDNS runs them, after `acl`. Any other source comes after these, and upstreams last. */
const TESTS: readonly [plugin: string, action: Override["action"], Test][] = [
  ["rewrite", "rewrites", ({ rewrite }, { name }) => (rewrite ? rewrite.matches(name) : false)],
  ["template", "answers", fitsTemplate],
  ["hosts", "answers", isInHosts],
  ["auto", "answers", () => undefined],
];

/** For a name in the forwarded zone `origin`. A certain override is preferred to an earlier one that may not apply. */
export function overrideOf(sources: Sources, question: Question, origin: string): Override | undefined {
  const parents = new Router(serverBlocks(sources), "cluster.local.").plainParentsOf(question.name);
  const found = parents.flatMap((parent) => overridesIn(parent, question, origin, sources));
  return found.find(({ isCertain }) => isCertain) ?? found[0];
}

function overridesIn(parent: Parent, question: Question, origin: string, sources: Sources): Override[] {
  const { block, hasView } = parent;
  const { name } = question;
  const rules = parent.rules.filter((rule) => isInZones(rule, name) || hasReverseOf(rule, name));
  const result = (rule: Rule, action: Override["action"], applies: boolean | undefined): Override[] =>
    applies === false
      ? []
      : [{ directive: quote(rule.directive), where: block.where, action, isCertain: applies === true && !hasView }];

  const upstream = upstreamOf(parent, name);
  const routes = [...(upstream?.zones ?? []), ...(tagOf(block) ? [] : keyZones(block))];
  const isElsewhere = routes.some((zone) => isUnder(name, zone) && isBelow(zone, origin));
  const blocker = blockerIn(rules, question);
  return [
    ...(blocker ? result(blocker.rule, "blocks", blocker.isCertain || undefined) : []),
    ...TESTS.flatMap(([plugin, action, test]) =>
      rules.flatMap((rule) => (rule.plugin === plugin ? result(rule, action, test(rule, question, sources)) : [])),
    ),
    ...rules.flatMap((rule) => {
      // Every reverse zone has a copy of `kubernetes`, which passes on all but the cluster's own addresses.
      const isForPtr = rule.plugin === "kubernetes" && isReverse(name) && fallsThrough(rule, name);
      if (rule.role !== "source" || rule.plugin === "template" || isForPtr) return [];
      return result(rule, "answers", fallsThrough(rule, name) ? undefined : true);
    }),
    ...(upstream ? result(upstream, "forwards", isElsewhere) : []),
  ];
}

function isInZones({ zones }: Rule, name: string): boolean {
  return zones.some((zone) => isUnder(name, zone));
}

/** Of all the policies of every `acl`, the first that matches decides. Each is `ACTION [type QTYPE...] [net SOURCE...]`. */
function blockerIn(rules: readonly Rule[], { type }: Question): { rule: Rule; isCertain: boolean } | undefined {
  let mayBeAllowed = false;
  let forSome: Rule | undefined;
  const policies = rules.flatMap((rule) =>
    rule.plugin === "acl" ? (rule.directive.body ?? []).map((policy) => ({ rule, policy })) : [],
  );
  for (const { rule, policy } of policies) {
    const text = argumentsOf(policy).join(" ").toUpperCase();
    const listed = (key: string): string[] =>
      new RegExp(`\\b${key} (.*?)(?: (?:TYPE|NET) |$)`).exec(text)?.[1].split(" ") ?? ["*"];
    if (!listed("TYPE").some((it) => it === "*" || it === type)) continue;
    const [isForAll, allows] = [listed("NET").includes("*"), nameOf(policy).toLowerCase() === "allow"];
    if (isForAll && allows) break;
    if (isForAll) return { rule, isCertain: !mayBeAllowed };
    if (allows) mayBeAllowed = true;
    else forSome ??= rule;
  }
  return forSome && { rule: forSome, isCertain: false };
}

function fitsTemplate(rule: Rule, { name, type }: Question): boolean | undefined {
  const { directive } = rule;
  const [templateClass, templateType] = argumentsOf(directive).map((word) => word.toUpperCase());
  if (!["IN", "ANY"].includes(templateClass) || ![type, "ANY"].includes(templateType)) return false;
  if (directive.words.some(hasPlaceholder)) return undefined;
  // It fails the names that it does not match.
  if (!fallsThrough(rule, name)) return true;
  const matches = optionsOf(directive, "match")
    .flat()
    .map((pattern) => matcherOf(pattern)(name));
  if (matches.length > 0 && !matches.includes(true)) return matches.includes(undefined) ? undefined : false;
  return optionsOf(directive, "expr").length > 0 ? undefined : true;
}

function isInHosts(rule: Rule, { name }: Question, sources: Sources): boolean | undefined {
  // It fails the names that it lacks.
  if (!isReverse(name) && !fallsThrough(rule, name)) return true;
  const { directive } = rule;
  const [path = "/etc/hosts"] = argumentsOf(directive);
  // Those two hold no name of a zone.
  const files = ["/etc/hosts", "/dev/null"].includes(path)
    ? []
    : filesAt(posix.resolve(COREFILE_FOLDER, path), sources);
  const lines = [
    ...(directive.body ?? []).map(({ words }: Directive) => words.map(unquote)),
    ...(files ?? []).flatMap(({ text }) => text.split("\n").map((line) => line.replace(/#.*/, "").trim().split(/\s+/))),
  ];
  const has = ([address, ...names]: string[]): boolean => {
    const hosts = isIP(address) ? names.map(absolute).filter((host) => isInZones(rule, host)) : [];
    if (!hasReverseOf(rule, name)) return hosts.includes(name);
    return hosts.length > 0 && zonesOfNetwork(`${address}/${isIP(address) === 4 ? 32 : 128}`)?.[0] === name;
  };
  return lines.some(has) || (files ? false : undefined);
}
