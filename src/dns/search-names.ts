import { nameKey, parseName } from "./name-text.ts";

/**
 * A zone's name followed by a search domain of the nodes, such as `corp.test.node.example.`. A pod asks for a name
 * below it before it asks for the name in the zone. The operator lists these in the settings ConfigMap, a line each.
 */
export interface SearchName {
  name: string;
  /** Who answered it before cluster DNS sent it to us: addresses, or `NODE_RESOLVER`. */
  resolvers: readonly string[];
  /** What they last said: that nothing is at or below the name, or one name there that exists. */
  known?: "absent" | { exists: string };
}

/** What a loader has just found out about one. `local` says that our zones answer it without asking anyone. */
export type SearchResult = NonNullable<SearchName["known"]> | "local" | "silent";

/** Stands for the loader's `--upstream`. */
export const NODE_RESOLVER = "node";
/** Each operator that shares the namespace has a key of its own, which begins like this. */
export const SEARCH_KEY = "searchNames";
/** The most names that one request to a loader may hold. */
export const SEARCH_BATCH = 25;

/** Tabs part the fields, since a name may have a space. */
export function formatSearchNames(names: readonly SearchName[]): string {
  const word = ({ known = "unknown" }: { known?: SearchName["known"] | "unknown" }): string =>
    typeof known === "string" ? known : `exists=${known.exists}`;
  return names.map((entry) => `${[entry.name, word(entry), entry.resolvers.join(" ")].join("\t")}\n`).join("");
}

/** Skips a line that it cannot read, since the loaders must start whatever someone has done to the text. */
export function parseSearchNames(text: string): SearchName[] {
  return [...text.matchAll(/^((?:[\w-]+\.)+)\t([^\t\n]+)\t(\S.*)$/gm)].flatMap(([, name, word, resolvers]) => {
    const exists = /^exists=(.+)/.exec(word)?.[1];
    const known = word === "absent" ? word : exists ? { exists } : undefined;
    return isName(name) && isName(exists ?? ".") ? { name, resolvers: resolvers.split(" "), known } : [];
  });
}

function isName(text: string): boolean {
  try {
    return nameKey(parseName(text)) === text;
  } catch {
    return false;
  }
}
