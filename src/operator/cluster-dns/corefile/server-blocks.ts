import { posix } from "node:path";
import { TerminalError } from "../state.ts";
import { type Directive, hasPlaceholder, keysOf, keyZones, optionsOf, parseCorefile, unquote } from "./parse.ts";

/** The ConfigMap with the Corefile, and the one that is mounted beside it as `custom`. */
export interface Sources {
  main: { title: string; files: Record<string, string> };
  custom: { title: string; files: Record<string, string> };
}

export interface ServerBlock extends Directive {
  where: string;
}

export const COREFILE_FOLDER = "/etc/coredns";
const MAX_IMPORT_DEPTH = 8;

/**
 * Every server block that cluster DNS loads, with its imports filled in. It throws if there may be others. An import
 * inside a block stays as it is if it cannot be read, since it cannot add a server block.
 */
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
        const files = filesAt(posix.resolve(folder, argument), sources);
        if (!files && top) throw unseen(where, `imports ${argument}, which zonesync cannot read`);
        if (files) {
          return files.flatMap((file) =>
            expand(parseCorefile(file.text, file.where), file.where, file.folder, depth + 1, top),
          );
        }
      }
      const expanded = () => ({
        ...directive,
        where,
        body: directive.body && expand(directive.body, where, folder, depth, false),
      });
      if (!top) return [expanded()];
      if (!directive.body) throw unseen(where, `has "${name}" outside any braces`);
      if (/^\(.+\)$/.test(name)) {
        snippets.set(name.slice(1, -1), directive.body);
        return [];
      }
      const placeholder = keysOf(directive).find(({ host }) => hasPlaceholder(host));
      if (placeholder) throw unseen(where, "takes the name of a zone from the environment");
      return [expanded()];
    });
  }

  const where = `the Corefile of ${sources.main.title}`;
  return expand(parseCorefile(sources.main.files.Corefile ?? "", where), where, COREFILE_FOLDER, 0, true);
}

function unseen(where: string, what: string): TerminalError {
  return new TerminalError(
    "Unreadable",
    `${where} ${what}. A second block for one zone would stop cluster DNS, so it is left alone: ` +
      "set --cluster-dns (clusterDns.platform in Helm) to none, and add the text that status then shows",
  );
}

/** The files that a path or a glob names. Undefined if they do not come from these ConfigMaps. */
export function filesAt(
  path: string,
  { main, custom }: Sources,
): { text: string; folder: string; where: string }[] | undefined {
  const folder = posix.dirname(path);
  const source = posix.basename(folder) === "custom" ? custom : folder === COREFILE_FOLDER ? main : undefined;
  const glob = posix.basename(path);
  if (!source || !/^[-\w.*?]+$/.test(glob)) return undefined;
  const pattern = new RegExp(`^${glob.replaceAll(".", "\\.").replaceAll("?", ".").replaceAll("*", ".*")}$`);
  const files = Object.entries(source.files)
    .filter(([key]) => pattern.test(key))
    .map(([key, text]) => ({ text, folder, where: `the key ${key} of ${source.title}` }));
  // CoreDNS needs a file that is named outright, so this one comes from some other volume.
  return files.length === 0 && !/[*?]/.test(glob) ? undefined : files;
}

/** The block that answers pods. */
export function mainBlock(blocks: readonly ServerBlock[]): ServerBlock | undefined {
  const plain = blocks.filter((block) => keysOf(block).some(({ scheme }) => scheme === "dns"));
  return (
    plain.find((block) => optionsOf(block, "kubernetes").length > 0) ??
    plain.find((block) => keyZones(block).includes("."))
  );
}

/** For each zone that is a key, its block. */
export function blocksByZone(blocks: readonly ServerBlock[]): Map<string, ServerBlock> {
  return new Map(blocks.flatMap((block) => keyZones(block).map((zone) => [zone, block] as const)));
}
