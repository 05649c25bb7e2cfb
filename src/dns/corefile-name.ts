import type { Name } from "./name.ts";
import { nameKey } from "./name-text.ts";

/**
 * How a name is spelled between the quotes of a server block's key, or undefined if no spelling is safe.
 * CoreDNS matches keys as text, expands `{$VAR}` even in quotes, and takes at most 255 characters.
 */
export function corefileName(name: Name): string | undefined {
  const text = nameKey(name).replace(/^\\\$/, "$");
  return text.length > 255 || /["{}]|:\/\//.test(text) ? undefined : text;
}
