import type { WireRecord } from "./record.ts";

/** What a record of a change does. The last three are the deletions of RFC 2136, which may find nothing. */
export const EDIT = { add: 0, remove: 1, removeIfThere: 2, removeRRset: 3, removeName: 4 } as const;
export type Edit = (typeof EDIT)[keyof typeof EDIT];

/** Takes the records of one transfer, other than its SOAs. Nothing of them is visible before `finish`. */
export interface Sink<Result> {
  take(edit: Edit, record: WireRecord): void;
  finish(soa: WireRecord): Promise<Result>;
  /** Frees what was taken. Safe after `finish`. */
  discard(): void;
}

/** Where transfers go: a whole zone, or a change to the version that is held. */
export interface Receiver<Result> {
  full(): Sink<Result>;
  change(): Sink<Result>;
}

export type RejectionReason = "ChangeMismatch" | "LimitExceeded" | "ShrinkGuard" | "DigestFailed";

/** A sink's refusal of what it was given. */
export class Rejection extends Error {
  override readonly name = "Rejection";

  constructor(
    readonly reason: RejectionReason,
    message: string,
  ) {
    super(message);
  }
}
