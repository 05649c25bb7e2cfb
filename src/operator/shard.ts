import { createHash } from "node:crypto";

/** What tells apart the Lease, and the block in cluster DNS, of operators that split the Zones among them. */
export function shardOf(zoneSelector: string | undefined): string {
  return zoneSelector ? createHash("sha256").update(zoneSelector).digest("hex").slice(0, 8) : "";
}
