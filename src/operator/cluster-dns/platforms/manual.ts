import { unfitForCorefile } from "../corefile/markers.ts";
import { formatDirective, line } from "../corefile/parse.ts";
import type { DesiredState } from "../desired-state.ts";
import { isBelow } from "../names.ts";
import { networkOverlapping } from "../reverse-names.ts";
import { type ForwardingState, notForwarded } from "../state.ts";

/** What to add by hand when the operator leaves cluster DNS alone. */
export function manualState(origin: string, { upstream, networks, clusterDomain }: DesiredState): ForwardingState {
  const kubernetes = {
    ...line("kubernetes", clusterDomain, "in-addr.arpa", "ip6.arpa"),
    body: [line("fallthrough", "in-addr.arpa", "ip6.arpa")],
  };
  const hidesCluster = isBelow(clusterDomain, origin) || networkOverlapping(origin, networks);
  const forward = { ...line("forward", ".", upstream), body: [line("force_tcp")] };
  const block = { ...line(`${origin}:53`), body: [line("errors"), ...(hidesCluster ? [kubernetes] : []), forward] };
  const advice =
    "zonesync leaves cluster DNS alone. Add this to its Corefile, with the port that its other blocks have, " +
    "and with the directives of the main block that should go on applying to the zone";
  return unfitForCorefile(origin) ?? notForwarded("Manual", `${advice}:\n${formatDirective(block, "").trimEnd()}`);
}
