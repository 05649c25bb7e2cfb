import { TYPE } from "../dns/codes.ts";
import { type Name, wildcardAt } from "../dns/name.ts";
import type { Node } from "./node.ts";
import type { ZoneData } from "./zone-data.ts";

/** What a zone has for a name. An empty non-terminal has no node. */
export type Match =
  | { kind: "exact"; node: Node | undefined }
  | { kind: "wildcard"; node: Node | undefined; encloser: Name }
  | { kind: "absent"; encloser: Name }
  /** The name lies at or below a zone cut. */
  | { kind: "cut"; node: Node }
  /** The name lies below a DNAME. */
  | { kind: "dname"; node: Node };

function visibleNode(zone: ZoneData, name: Name, start: number): Node | undefined {
  const node = zone.find(name, start);
  return node?.isHashed ? undefined : node;
}

/** RFC 4592 section 3.3.1. */
function matchWildcard(zone: ZoneData, encloser: Name): Match {
  const source = wildcardAt(encloser);
  const node = visibleNode(zone, source, 0);
  const exists = node !== undefined || zone.index.hasDescendants(source, 0);
  return exists ? { kind: "wildcard", node, encloser } : { kind: "absent", encloser };
}

/** Walks down from the apex a label at a time (RFC 1034 section 4.3.2, step 3). The name must lie in the zone. */
export function match(zone: ZoneData, name: Name): Match {
  const starts: number[] = [];
  for (let at = 0; name.length - at > zone.origin.length; at += name[at] + 1) starts.push(at);
  let node: Node | undefined = zone.apex;
  if (zone.hasApexDname && starts.length > 0) return { kind: "dname", node };
  // The ancestors of a name that has records exist, which spares most questions the index.
  const own = starts.length > 0 ? visibleNode(zone, name, 0) : undefined;
  for (let index = starts.length - 1; index >= 0; index--) {
    const start = starts[index];
    node = start === 0 ? own : visibleNode(zone, name, start);
    if (node?.has(TYPE.NS)) return { kind: "cut", node };
    if (start > 0 && node?.has(TYPE.DNAME)) return { kind: "dname", node };
    if (!node && !own && !zone.index.hasDescendants(name, start)) {
      return matchWildcard(zone, name.subarray(start + name[start] + 1));
    }
  }
  return { kind: "exact", node };
}
