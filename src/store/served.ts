/** What a loader says of one zone, as a line of JSON on its `/zones` route. */
export interface ServedReport {
  /** The head's name. */
  head: string;
  /** The serial that CoreDNS was proved to serve. */
  serial?: number;
  /** Why that is not the stored version. */
  message?: string;
}

/** The ConfigMap through which the operator tells loaders where cluster DNS is, since their own pods do not use it. */
export const SETTINGS = { role: "settings", resolversKey: "clusterResolvers" } as const;
