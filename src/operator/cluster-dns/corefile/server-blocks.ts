import { posix } from "node:path";
import { zonesOfNetwork } from "../reverse-names.ts";
import { TerminalError } from "../state.ts";
import { type Directive, keysOf, parseCorefile, unquote } from "./parse.ts";

/** The ConfigMap with the Corefile, and the one that is mounted beside it as `custom`. */
export interface Sources {
  main: { title: string; files: Record<string, string> };
  custom: { title: string; files: Record<string, string> };
}

export interface ServerBlock extends Directive {
  body: Directive[];
  where: string;
}

const MAX_IMPORT_DEPTH = 8;

/** Every server block that cluster DNS loads, with its imports filled in. It throws if there may be others. */
export function serverBlocks(sources: Sources): ServerBlock[] {
  const snippets = new Map<string, Directive[]>();

  function expand(directives: Directive[], where: string, folder: string, depth: number, top: boolean): ServerBlock[] {
    if (depth > MAX_IMPORT_DEPTH)
      throw new TerminalError("Unreadable", `the imports of ${where} never end: correct them`);
    return directives.flatMap((directive) => {
      const [name, argument = ""] = directive.words.map(unquote);
      if (name === "import") {
        const snippet = snippets.get(argument);
        if (snippet) return expand(snippet, where, folder, depth + 1, top);
        const files = importedFiles(posix.resolve(folder, argument), sources);
        // An import inside a block cannot add a server block, so it cannot clash with ours.
        if (!files && top) throw unseen(where, `imports ${argument}, which zonesync cannot read`);
        return (files ?? []).flatMap((file) =>
          expand(parseCorefile(file.text, file.where), file.where, file.folder, depth + 1, top),
        );
      }
      if (!top) return [{ ...directive, where } as ServerBlock];
      if (!directive.body) throw unseen(where, `has "${name}" outside any braces`);
      if (/^\(.+\)$/.test(name)) {
        snippets.set(name.slice(1, -1), directive.body);
        return [];
      }
      const placeholder = keysOf(directive).find(({ host }) => /\{[$%]/.test(host));
      if (placeholder) throw unseen(where, "takes the name of a zone from the environment");
      return [{ ...directive, where, body: expand(directive.body, where, folder, depth + 1, false) }];
    });
  }

  const where = `the Corefile of ${sources.main.title}`;
  return expand(parseCorefile(sources.main.files.Corefile ?? "", where), where, "/etc/coredns", 0, true);
}

function unseen(where: string, what: string): TerminalError {
  return new TerminalError(
    "Unreadable",
    `${where} ${what}. A second block for one zone would stop cluster DNS, so it is left alone: ` +
      "set --cluster-dns (clusterDns.platform in Helm) to none, and add the text that status then shows",
  );
}

function importedFiles(path: string, { main, custom }: Sources) {
  const folder = posix.dirname(path);
  const source = posix.basename(folder) === "custom" ? custom : folder === "/etc/coredns" ? main : undefined;
  const glob = posix.basename(path);
  if (!source || !/^[-\w.*?]+$/.test(glob)) return undefined;
  const pattern = new RegExp(`^${glob.replaceAll(".", "\\.").replaceAll("?", ".").replaceAll("*", ".*")}$`);
  const files = Object.entries(source.files)
    .filter(([key]) => pattern.test(key))
    .map(([key, text]) => ({ text, folder, where: `the key ${key} of ${source.title}` }));
  // CoreDNS needs a file that is named outright, so this one comes from some other volume.
  return files.length === 0 && !/[*?]/.test(glob) ? undefined : files;
}

/** The zones that a name or a CIDR in a Corefile stands for. */
export function zonesOf(host: string): string[] {
  return zonesOfNetwork(host) ?? [host.toLowerCase().replace(/\.?$/, ".")];
}

export function keyZones(block: ServerBlock): string[] {
  return keysOf(block).flatMap(({ host }) => zonesOf(host));
}

/**
 * The zones that a block of ours would clash with: this block's keys, and the zones that it forwards by a rule of
 * their own. Their parents count too, up to the key, since a longer key of ours would take the rule's queries.
 */
export function routedZones(block: ServerBlock): string[] {
  const keys = keyZones(block);
  const upToKey = (zone: string): string[] =>
    zone === "" || keys.includes(zone) ? [] : [zone, ...upToKey(zone.slice(zone.indexOf(".") + 1))];
  const byRule = block.body
    .filter(({ words }) => words[0] === "forward" && words.length > 2 && words[1] !== ".")
    .flatMap(({ words }) => zonesOf(unquote(words[1])));
  return [...keys, ...byRule.flatMap(upToKey)];
}

/** The block that answers pods: ours must listen where it does. */
export function mainBlock(blocks: readonly ServerBlock[]): ServerBlock | undefined {
  const plain = blocks.filter((block) => keysOf(block).some(({ scheme }) => scheme === "dns"));
  return (
    plain.find(({ body }) => body.some(({ words }) => words[0] === "kubernetes")) ??
    plain.find((block) => keysOf(block).some(({ host }) => host === "."))
  );
}
