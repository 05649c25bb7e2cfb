import type { Name } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";

/** The head's name is taken by something that this Zone must not overwrite. */
export class HeadConflictError extends Error {
  override readonly name = "HeadConflictError";

  constructor(
    readonly reason: "DuplicateOrigin" | "NewerFormat" | "StoreFailed",
    message: string,
  ) {
    super(message);
  }
}

export function duplicateOf(zoneName: string, origin: Name): HeadConflictError {
  return new HeadConflictError(
    "DuplicateOrigin",
    `the older Zone ${zoneName} already has the origin ${nameKey(origin)}: delete one of the two`,
  );
}

export class StoreFullError extends Error {
  override readonly name = "StoreFullError";

  constructor(needed: number, limit: number) {
    super(
      `with it, all zones would take ${needed} bytes of etcd, more than the limit of ${limit}: ` +
        "raise --max-stored-bytes (operator.limits.maxStoredBytes in Helm), if etcd has the room",
    );
  }
}
