import { isIP } from "node:net";
import { posix } from "node:path";
import { absolute, isBelow, isReverse, isUnder } from "../names.ts";
import { zonesOfNetwork } from "../reverse-names.ts";
import { tagOf } from "./markers.ts";
import { argumentsOf, type Directive, keyZones, nameOf, optionsOf, unquote } from "./parse.ts";
import { matcherOf } from "./rewrites.ts";
import { type Parent, Router, upstreamOf } from "./routing.ts";
import { fallsThrough, quote, type Rule } from "./rules.ts";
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

/** In the order in which CoreDNS runs them. Any other source comes after these, and upstreams last. */
const TESTS: readonly [plugin: string, action: Override["action"], Test][] = [
  ["acl", "blocks", isBlocked],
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
  const rules = parent.rules.filter(({ zones }) => zones.some((zone) => isUnder(name, zone)));
  const result = (rule: Rule, action: Override["action"], applies: boolean | undefined): Override[] =>
    applies === false
      ? []
      : [{ directive: quote(rule.directive), where: block.where, action, isCertain: applies === true && !hasView }];

  const upstream = upstreamOf(parent, name);
  const routes = [...(upstream?.zones ?? []), ...(tagOf(block) ? [] : keyZones(block))];
  const isElsewhere = routes.some((zone) => isUnder(name, zone) && isBelow(zone, origin));
  return [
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

/** The first policy that matches decides. Each is `ACTION [type QTYPE...] [net SOURCE...]`. */
function isBlocked({ directive }: Rule, { type }: Question): boolean | undefined {
  let mayBeAllowed = false;
  for (const policy of directive.body ?? []) {
    const text = argumentsOf(policy).join(" ").toUpperCase();
    const listed = (key: string): string[] =>
      new RegExp(`\\b${key} (.*?)(?: (?:TYPE|NET) |$)`).exec(text)?.[1].split(" ") ?? ["*"];
    if (!listed("TYPE").some((it) => it === "*" || it === type)) continue;
    const isForAll = listed("NET").includes("*");
    if (nameOf(policy) !== "allow") return isForAll && !mayBeAllowed ? true : undefined;
    if (isForAll) return false;
    mayBeAllowed = true;
  }
  return false;
}

function fitsTemplate({ directive }: Rule, { name, type }: Question): boolean | undefined {
  const [templateClass, templateType] = argumentsOf(directive).map((word) => word.toUpperCase());
  if (!["IN", "ANY"].includes(templateClass) || ![type, "ANY"].includes(templateType)) return false;
  const matches = optionsOf(directive, "match")
    .flat()
    .map((pattern) => matcherOf(pattern)(name));
  if (matches.length > 0 && !matches.includes(true)) return matches.includes(undefined) ? undefined : false;
  return optionsOf(directive, "expr").length > 0 ? undefined : true;
}

function isInHosts({ directive }: Rule, { name }: Question, sources: Sources): boolean | undefined {
  const [path = "/etc/hosts"] = argumentsOf(directive);
  // Those two hold no name of a zone.
  const files = ["/etc/hosts", "/dev/null"].includes(path)
    ? []
    : filesAt(posix.resolve(COREFILE_FOLDER, path), sources);
  const lines = [
    ...(directive.body ?? []).map(({ words }: Directive) => words.map(unquote)),
    ...(files ?? []).flatMap(({ text }) => text.split("\n").map((line) => line.replace(/#.*/, "").trim().split(/\s+/))),
  ];
  const hasReverse = optionsOf(directive, "no_reverse").length === 0;
  const has = ([address, ...names]: string[]): boolean => {
    const reverse = hasReverse ? zonesOfNetwork(`${address}/${isIP(address) === 4 ? 32 : 128}`) : [];
    return isIP(address) > 0 && [...names.map(absolute), ...(reverse ?? [])].includes(name);
  };
  return lines.some(has) || (files ? false : undefined);
}
