import type { Name } from "../dns/name.ts";

/** The most servers that one step asks and names that it looks up, at every depth together. */
export const MAX_ATTEMPTS = 64;

export interface Budget {
  attempts: number;
}

/** The terms on which one step is worked on. The look-ups of name servers that it needs share them. */
export interface Effort {
  dnssecOk: boolean;
  checkingDisabled?: boolean;
  /** The question has been to cluster DNS already. */
  relayed: boolean;
  signal: AbortSignal;
  /** The time by which an answer is wanted. */
  due: number;
  budget: Budget;
  /** The name servers whose addresses this work is to find, outermost first. */
  trail: readonly Name[];
}
