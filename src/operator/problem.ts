import type { FailureReason } from "../xfr/errors.ts";

/** Reasons that only a change to the Zone, or to the operator, can clear. */
export type StallReason = "InvalidSpec" | "DuplicateOrigin" | "ClusterNameProtected" | "NewerFormat";

export type ProblemReason = FailureReason | StallReason | "SecretMissing" | "SecretInvalid" | "StoreFailed";

/** Something that a Zone's status must tell. The message says what failed, and what to do. */
export class Problem extends Error {
  override readonly name = "Problem";

  constructor(
    readonly reason: ProblemReason,
    message: string,
  ) {
    super(message);
  }
}
