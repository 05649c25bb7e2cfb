import { type ForwardingState, notForwarded } from "../state.ts";
import { tagOf } from "./markers.ts";
import { keyZones, nameOf } from "./parse.ts";
import { PLUGINS } from "./plugins.ts";
import { quote } from "./rules.ts";
import type { ServerBlock } from "./server-blocks.ts";

const MAX_LISTED = 12;
const MOVE = "Move what you want to keep into the main block, whose directives zonesync copies";

/** For a zone that someone else has a block for. A second one would stop CoreDNS at its next start. */
export function blockConflict(origin: string, block: ServerBlock): ForwardingState {
  const has = `${block.where} has a server block for ${origin}`;
  if (tagOf(block))
    return notForwarded("Conflict", `${has}, from another zonesync operator: delete one of the two Zones`);

  const others = keyZones(block).filter((zone) => zone !== origin);
  const directives = (block.body ?? []).filter((it) => PLUGINS.get(nameOf(it))?.role !== "listener").map(quote);
  const remedy =
    others.length === 0
      ? `Remove that block, and zonesync adds its own. With it go ${some(directives) || "no rules"}`
      : `Take the zone out of that line, which also serves ${some(others)}, and zonesync adds its own block. ` +
        `The zone then loses ${some(directives) || "no rules"}`;
  return notForwarded("Conflict", `${has}: \`${some(block.words, " ")} {\`. ${remedy}. ${MOVE}`);
}

function some(items: readonly string[], separator = ", "): string {
  const more = items.length > MAX_LISTED ? ` and ${items.length - MAX_LISTED} more` : "";
  return items.slice(0, MAX_LISTED).join(separator) + more;
}
