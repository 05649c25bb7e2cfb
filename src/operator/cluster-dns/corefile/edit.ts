import { tagOf } from "./markers.ts";
import { parseCorefile } from "./parse.ts";

/** How the comment above each of our blocks begins. */
export const NOTICE = "# Managed by zonesync for the Service";

/** Takes out the blocks whose tag matches, each with exactly what `withBlocks` put around it. */
export function withoutBlocks(text: string, where: string, matches: (tag: string) => boolean): string {
  let rest = text;
  for (const block of parseCorefile(text, where).reverse()) {
    if (!matches(tagOf(block) ?? "")) continue;
    // An editor may have changed every line's end, and ours with them.
    const lineEnd = rest[block.end] === "\r" ? "\r\n" : "\n";
    const before = rest.slice(0, block.start).replace(new RegExp(`(?:${lineEnd})?(?:${NOTICE}[^\\n]*\\n)?$`), "");
    const after = rest.slice(block.end).replace(/^\r?\n/, "");
    rest = /[^\n]$/.test(before) && /^[^\n]/.test(after) ? `${before}\n${after}` : before + after;
  }
  return rest;
}

/** Makes `blocks` the only ones with this tag. They stay where they are if they can, or shards would fight for last. */
export function withBlocks(text: string, where: string, tag: string, blocks: readonly string[]): string {
  const present = parseCorefile(text, where).filter((block) => tagOf(block) === tag);
  if (present.length === blocks.length && blocks.every((block) => text.includes(block.trimEnd()))) return text;
  return withoutBlocks(text, where, (other) => other === tag) + blocks.map((block) => `\n${block}`).join("");
}
