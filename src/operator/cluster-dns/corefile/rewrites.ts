import { absolute } from "../names.ts";
import { type Directive, hasPlaceholder, unquote } from "./parse.ts";

/** A `rewrite` of the question's name. */
export interface NameRewrite {
  /** The zone that holds all the names that it matches. The root if that cannot be told. */
  from: string;
  /** The same for what it makes of them. Undefined if they keep their domain. */
  to?: string;
  /** Undefined for a regular expression that only Go can read. */
  matches(name: string): boolean | undefined;
}

/** Undefined for a rule that leaves the name alone. */
export function readRewrite({ words, body = [] }: Directive): NameRewrite | undefined {
  const all = [...words.slice(1), ...body.flatMap((inner) => inner.words)].map(unquote);
  const [field, ...rest] = /^(stop|continue)$/i.test(all[0]) ? all.slice(1) : all;
  if (field?.toLowerCase() !== "name" || rest.length < 2) return undefined;
  const [kind, from, to] = rest.length === 2 ? ["exact", ...rest] : rest;
  if ([from, to].some(hasPlaceholder)) return { from: ".", to: ".", matches: () => undefined };
  const text = from.toLowerCase();
  switch (kind.toLowerCase()) {
    case "exact":
      return { from: absolute(from), to: absolute(to), matches: (name) => name === absolute(from) };
    case "suffix":
      return { from: domainIn(from), to: domainIn(to), matches: (name) => name.endsWith(absolute(from)) };
    case "prefix":
      return { from: ".", matches: (name) => name.startsWith(absolute(text)) };
    case "substring":
      // CoreDNS adds a final dot to both, and people mean the end of a name.
      return { from: domainIn(from), to: domainIn(to), matches: (name) => name.includes(absolute(from)) };
    default:
      return { from: domainOfPattern(from), to: domainAfter(/^.*\}/, to) ?? ".", matches: matcherOf(from) };
  }
}

function domainIn(suffix: string): string {
  return absolute(suffix.replace(/^\./, ""));
}

/** The whole labels that follow the last variable part of a name, if there are any. */
function domainAfter(variable: RegExp, text: string): string | undefined {
  const literal = text.replace(variable, "");
  const labels = literal === text ? literal : literal.replace(/^[^.]*\.?/, "");
  return labels === "" ? undefined : absolute(labels);
}

/** People seldom anchor a pattern or escape every dot, so its literal end is taken as the end of the name. */
function domainOfPattern(pattern: string): string {
  const hasAlternatives = pattern.replace(/\(.*\)/, "").includes("|");
  const text = pattern.replace(/^\^|(\\?\.\??)?\$?$/g, "").replace(/\\\.|\[\.\]/g, ".");
  return (!hasAlternatives && domainAfter(/^.*[^\w.-]/, text)) || ".";
}

/** For a pattern in Go's syntax, which is nearly JavaScript's. */
export function matcherOf(pattern: string): (name: string) => boolean | undefined {
  // POSIX classes and `\z` would be read as something else.
  if (/\[:\w+:\]|\\[AzQpP]/.test(pattern)) return () => undefined;
  try {
    const regex = new RegExp(pattern.replaceAll("(?P<", "(?<"));
    return (name) => regex.test(name);
  } catch {
    return () => undefined;
  }
}
