import { ApiError, isRefusal } from "../../kube/errors.ts";
import { DamageError } from "../../store/version.ts";
import type { FailureReason } from "../../xfr/errors.ts";
import { SecretError } from "../cache/secrets.ts";
import { HeadConflictError, StoreFullError } from "../storage/errors.ts";

export type ReconcileReason =
  | FailureReason
  | "InvalidSpec"
  | "DuplicateOrigin"
  | "ClusterNameProtected"
  | "NewerFormat"
  | "SecretMissing"
  | "SecretInvalid"
  | "StoreFailed"
  | "InternalError";

/** Something that a Zone's status must tell. The message says what failed, and what to do. */
export class ReconcileError extends Error {
  override readonly name = "ReconcileError";
  /** It is no fault of a primary's and should soon pass, so the retry does not wait for the SOA's timer. */
  readonly isTransient: boolean;

  constructor(
    readonly reason: ReconcileReason,
    message: string,
    options: ErrorOptions & { isTransient?: boolean } = {},
  ) {
    super(message, options);
    this.isTransient = options.isTransient ?? false;
  }
}

/** What stalls a Zone, if this error does: no retry can cure it. The work queue retries any other. */
export function terminalError(error: unknown): ReconcileError | undefined {
  if (error instanceof HeadConflictError) return new ReconcileError(error.reason, error.message);
  return error instanceof ReconcileError ? error : undefined;
}

/** What status says of a refresh that threw. */
export function refreshError(error: unknown): ReconcileError {
  if (error instanceof ReconcileError) return error;
  if (error instanceof SecretError) return new ReconcileError(error.reason, error.message);
  if (error instanceof StoreFullError)
    return new ReconcileError("LimitExceeded", `the version is not stored: ${error.message}`);
  if (error instanceof DamageError)
    return new ReconcileError("StoreFailed", `the zone could not be stored: ${error.message}`, { isTransient: true });
  if (error instanceof ApiError) {
    // A refusal by policy or quota lasts, and each retry costs a transfer. A conflict or an outage passes.
    const message = `the zone could not be stored: ${error.message}`;
    return new ReconcileError("StoreFailed", message, { isTransient: !isRefusal(error) });
  }
  const message = "the refresh met a bug in zonesync: please report it, with the error in the operator's log";
  return new ReconcileError("InternalError", message, { cause: error });
}
