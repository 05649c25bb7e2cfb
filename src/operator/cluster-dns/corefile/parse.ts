import { absolute } from "../names.ts";
import { zonesOfNetwork } from "../reverse-names.ts";
import { TerminalError } from "../state.ts";

export interface Directive {
  /** The name and its arguments as they were written, quotes included. */
  words: string[];
  /** What is between its braces, if it has any. */
  body?: Directive[];
}

/** One with its place in the text. */
export interface ParsedDirective extends Directive {
  body?: ParsedDirective[];
  start: number;
  end: number;
}

interface Token {
  text: string;
  start: number;
}

/** As in CoreDNS's lexer: a quote counts only at the start of a word, and a `#` inside one hides only the rest of it. */
const TOKEN = /"(?:\\[\s\S]|[^"\\])*"|(?<=[^\s#"])#\S*|#[^\n]*|\n|[^\s#]+/g;

/** Reads a Corefile as a tree. At the top, a server block is a directive whose words are its keys. */
export function parseCorefile(text: string, where: string): ParsedDirective[] {
  const tokens = [...text.matchAll(TOKEN)]
    .filter(([word]) => !word.startsWith("#"))
    .map((match): Token => ({ text: match[0], start: match.index }));
  const top: ParsedDirective[] = [];
  const open: ParsedDirective[] = [];
  let current: ParsedDirective | undefined;
  const malformed = (what: string): TerminalError =>
    new TerminalError("Unreadable", `${where} has ${what}, so it is left alone: correct it`);

  for (const { text: word, start } of tokens) {
    const siblings = open.at(-1)?.body ?? top;
    if (word === "\n") {
      const keysGoOn = open.length === 0 && current?.words.at(-1)?.endsWith(",");
      if (!keysGoOn) current = undefined;
    } else if (word === "{") {
      const holder = siblings.at(-1);
      if (!holder || holder.body) throw malformed("a brace that belongs to nothing");
      holder.body = [];
      open.push(holder);
      current = undefined;
    } else if (word === "}") {
      const closed = open.pop();
      if (!closed) throw malformed("a closing brace too many");
      closed.end = start + 1;
      current = undefined;
    } else {
      if (word.startsWith('"') && !/^"(?:\\[\s\S]|[^"\\])*"$/.test(word)) throw malformed("a quote that is not closed");
      if (!current) {
        current = { words: [], start, end: start };
        siblings.push(current);
      }
      current.words.push(word);
      current.end = start + word.length;
    }
  }
  if (open.length > 0) throw malformed("a brace that is not closed");
  return top;
}

export function unquote(word: string): string {
  return word.replace(/^"([\s\S]*)"$/, "$1");
}

export function line(...words: string[]): Directive {
  return { words };
}

/** A plugin's name, or an option's. */
export function nameOf({ words }: Directive): string {
  return unquote(words[0]);
}

export function argumentsOf({ words }: Directive): string[] {
  return words.slice(1).map(unquote);
}

/** The arguments of each directive in a body that has this name. */
export function optionsOf({ body = [] }: Directive, name: string): string[][] {
  return body.filter((option) => nameOf(option) === name).map(argumentsOf);
}

/** Whether CoreDNS fills in a part of this word from its environment. */
export function hasPlaceholder(word: string): boolean {
  return /\{[$%]/.test(word);
}

/** The zones that a name or a CIDR in a Corefile stands for. */
export function zonesOf(host: string): string[] {
  return zonesOfNetwork(host) ?? [absolute(host)];
}

export interface ServerKey {
  scheme: string;
  /** A name or a CIDR, in lower case. */
  host: string;
  /** With its colon, or empty. It may be a placeholder. */
  port: string;
}

export function keysOf(block: Directive): ServerKey[] {
  return block.words
    .map((word) => unquote(word).replace(/,$/, ""))
    .filter(Boolean)
    .map((key) => {
      const [, scheme = "dns", host, port = ""] = /^(?:(\w+):\/\/)?(.*?)(:(?:\d+|\{[$%][^}]*\}))?$/s.exec(key) ?? [];
      return { scheme, host: host.toLowerCase(), port };
    });
}

export function keyZones(block: Directive): string[] {
  return [...new Set(keysOf(block).flatMap(({ host }) => zonesOf(host)))];
}

export function formatDirective({ words, body }: Directive, indent: string): string {
  const line = indent + words.join(" ");
  if (!body) return `${line}\n`;
  return `${line} {\n${body.map((inner) => formatDirective(inner, `${indent}    `)).join("")}${indent}}\n`;
}
