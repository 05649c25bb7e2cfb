import { unfitForCorefile } from "../corefile/blocks.ts";
import type { DesiredState } from "../desired-state.ts";
import { networkOverlapping } from "../reverse-names.ts";
import { type ForwardingState, notForwarded } from "../state.ts";

/** What to add by hand when the operator leaves cluster DNS alone. */
export function manualState(origin: string, { upstream, networks, clusterDomain }: DesiredState): ForwardingState {
  const clusterFirst = `    kubernetes ${clusterDomain} in-addr.arpa ip6.arpa {\n        fallthrough\n    }\n`;
  const body = `    errors\n${networkOverlapping(origin, networks) ? clusterFirst : ""}    forward . ${upstream} {\n        force_tcp\n    }\n`;
  const advice =
    "zonesync leaves cluster DNS alone. Add this to its Corefile, with the port that its other blocks have";
  return unfitForCorefile(origin) ?? notForwarded("Manual", `${advice}:\n${origin}:53 {\n${body}}`);
}
