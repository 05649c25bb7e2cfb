/**
 * A replica answers TXT for every name here, and no other server does. The operator tells by it that cluster DNS
 * reaches us, and the loader which Corefile its CoreDNS runs.
 */
export const REPLICA_DOMAIN = "corefile.zonesync.invalid";
