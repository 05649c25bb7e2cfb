import type { DesiredState, Plan, Resolvers } from "../desired-state.ts";
import type { Ref } from "./objects.ts";

/** One place where cluster DNS is configured, read already. Its methods are pure. */
export interface Target {
  /** The object that a plan changes. */
  ref?: Ref;
  /** The domains of Services, if it names them. */
  clusterDomains?: readonly string[];
  /** Decides on the zones that no earlier target has refused. */
  plan(desired: DesiredState): Plan;
  resolversOf(name: string, desired: DesiredState): Resolvers;
}

export const CHOOSE_PLATFORM = "set --cluster-dns (clusterDns.platform in Helm) to the right platform, or to none";
