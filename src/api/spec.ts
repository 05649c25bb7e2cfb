import { z } from "zod";
import { domainName, host, network, objectName, port, seconds, serial } from "./fields.ts";

const tsig = z.object({
  secretName: objectName().describe(
    "A Secret in the operator's namespace: a key file under any name, or the keys name, algorithm and secret.",
  ),
});

const primaryTsig = tsig.extend({
  fallbackSecretName: objectName()
    .optional()
    .describe("A second key, for a rotation. It is tried when a primary refuses the first, and may sign NOTIFY too."),
});

const transfer = z.enum(["ixfr", "axfr", "ixfr-only", "duxfr"]);

const tls = z.object({
  serverName: host().optional().describe("The name that the primary's certificate must have. Defaults to the address."),
  caSecretName: objectName()
    .optional()
    .describe("A Secret whose ca.crt holds the trusted authorities. Defaults to the public ones that Node.js trusts."),
  clientSecretName: objectName().optional().describe("A Secret whose tls.crt and tls.key are our client certificate."),
});

const primary = z.object({
  address: host().describe("An IPv4 address, an IPv6 address or a host name."),
  port: port().default(53).describe("The primary's port. With tls, 53 stands for 853."),
  tsig: primaryTsig.optional().describe("This primary's own TSIG key, instead of the Zone's."),
  tls: tls.optional().describe("Makes every request to this primary use TLS 1.3 (RFC 9103)."),
  transfer: transfer.optional().describe("This primary's own kind of transfer, instead of the Zone's."),
  udp: z.boolean().optional().describe("This primary's own choice of UDP, instead of the Zone's."),
  strict: z
    .boolean()
    .optional()
    .describe("Discards a reply to IXFR whose first message has only a newer SOA, instead of waiting for more."),
});

const primaries = z.array(primary).min(1).max(16);

const secondary = z.object({
  address: host().describe("An IPv4 address, an IPv6 address or a host name."),
  port: port().default(53).describe("Where it listens for NOTIFY."),
  tsig: tsig.optional().describe("Signs NOTIFY, and must sign its requests: the address alone is then not enough."),
});

const allowance = z
  .object({
    network: network().optional().describe("Where requests may come from. Anywhere, if only a key is given."),
    tsig: tsig.optional().describe("The key that must sign them."),
  })
  .refine((entry) => entry.network !== undefined || entry.tsig !== undefined, "needs a network, a key or both")
  .meta({
    "x-kubernetes-validations": [
      { rule: "has(self.network) || has(self.tsig)", message: "needs a network, a key or both" },
    ],
  });

function inOrder(bound: string): { rule: string; message: string } {
  const [min, max] = [`min${bound}`, `max${bound}`];
  return { rule: `!has(self.${min}) || self.${min} <= self.${max}`, message: `${min} is above ${max}` };
}

const timers = z
  .object({
    minRefreshSeconds: seconds().default(2).describe("The lower bound on the SOA's refresh."),
    maxRefreshSeconds: seconds().default(86_400).describe("The upper bound on the SOA's refresh."),
    minRetrySeconds: seconds().default(2).describe("The first wait after a failure. It doubles up to the SOA's retry."),
    maxRetrySeconds: seconds().default(3600).describe("The upper bound on the SOA's retry."),
  })
  .meta({ "x-kubernetes-validations": [inOrder("RefreshSeconds"), inOrder("RetrySeconds")] });

const timeouts = z.object({
  connectSeconds: seconds().max(60).default(5).describe("For a connection, and for the reply to an SOA query."),
  idleSeconds: seconds().max(600).default(20).describe("For the first message of a transfer, and for each 4 KiB more."),
  transferSeconds: seconds().max(7200).default(900).describe("For a whole transfer."),
});

const ixfrOnly = z.object({
  fallback: z.boolean().default(true).describe("Whether a full zone is taken when no primary has an increment."),
  queryType: z.int().min(256).max(65535).default(65280).describe("The query type of IXFR-ONLY."),
  cannotIxfrCode: z.int().min(17).max(4095).default(3841).describe("The extended RCODE CannotIXFR."),
});

const notify = z.object({
  allowFrom: z
    .array(network())
    .max(64)
    .optional()
    .describe("Networks whose NOTIFY is accepted, besides the primaries and anyone who signs with the zone's key."),
});

const pin = z.object({
  serial: serial().describe("The serial of the current version, or of a kept one."),
  version: objectName()
    .optional()
    .describe("Which one, if several versions have that serial: its id in the history. Defaults to the newest."),
});

const onExpire = z.enum(["serve", "withdraw"]);
/** kubectl and Helm read YAML 1.1, where a bare `off` is false. A field of two types can declare neither. */
const zonemd = z
  .literal(["off", "verify", "require", false])
  .meta({ "x-kubernetes-preserve-unknown-fields": true })
  .transform((mode) => mode || "off");
const maxShrinkPercent = z.int().min(0).max(100);
const secondaries = z.array(secondary).max(128);
const allowTransfer = z.array(allowance).max(64);

/** What a catalog may set for its members. */
const memberSettings = {
  primaries: primaries.optional().describe("Replaces the catalog's primaries."),
  independentSerials: z.boolean().optional().describe("Replaces the catalog's independentSerials."),
  tsig: primaryTsig.optional().describe("Replaces the catalog's key."),
  transfer: transfer.optional().describe("Replaces the catalog's kind of transfer."),
  udp: z.boolean().optional().describe("Replaces the catalog's choice of UDP."),
  onExpire: onExpire.optional().describe("Replaces the catalog's onExpire."),
  zonemd: zonemd.optional().describe("Replaces the catalog's zonemd."),
  maxShrinkPercent: maxShrinkPercent.optional().describe("Replaces the catalog's maxShrinkPercent."),
  fallthrough: z.boolean().optional().describe("Replaces the catalog's fallthrough."),
};

const catalog = z.object({
  allow: z
    .array(domainName())
    .min(1)
    .max(64)
    .describe("A member must be one of these names, or lie below one. Others are skipped."),
  groups: z
    .array(
      z.object({ name: z.string().min(1).max(255).describe("The value of the group property."), ...memberSettings }),
    )
    .max(16)
    .optional()
    .describe("Settings for the members of a group. The first entry that a member's groups match applies."),
});

export const zoneSpec = z
  .object({
    origin: domainName()
      .optional()
      .describe("The zone's name, if Kubernetes refuses that as the name of the Zone. It cannot be changed."),
    primaries: primaries.describe("The servers to transfer from, in order of preference."),
    independentSerials: z
      .boolean()
      .optional()
      .describe(
        "Whether each primary counts its own serials, as domain controllers do. The Zone then stays with one while it answers, and switches by a full transfer.",
      ),
    tsig: primaryTsig.optional().describe("The TSIG key for queries, transfers and NOTIFY."),
    transfer: transfer.default("ixfr").describe("How changes are fetched. The first load is always AXFR."),
    udp: z.boolean().default(false).describe("Whether SOA queries and IXFR try UDP before TCP."),
    ixfrOnly: ixfrOnly.prefault({}).describe("Settings for IXFR-ONLY, towards primaries and secondaries."),
    notify: notify.optional().describe("Who may send NOTIFY."),
    timers: timers.prefault({}).describe("Bounds on the SOA's timers."),
    timeouts: timeouts.prefault({}).describe("How long to wait for a primary."),
    suspend: z.boolean().default(false).describe("Stops refreshes and transfers. The stored version is still served."),
    onExpire: onExpire.default("serve").describe("Whether an expired zone is served stale, or withdrawn."),
    maxShrinkPercent: maxShrinkPercent
      .optional()
      .describe("The largest share of its records, or of a catalog's members, that the zone may lose in one transfer."),
    requiredNames: z
      .array(domainName({ isRelative: true }))
      .max(64)
      .optional()
      .describe("Names that must have a record, such as www or www.example.com. A version that lacks one is held."),
    historyLimit: z
      .int()
      .min(0)
      .max(50)
      .default(5)
      .describe("How many earlier versions are kept at least, however old. 0 keeps none at all."),
    historySeconds: z
      .int()
      .min(0)
      .max(2_592_000)
      .optional()
      .describe("For how long every version is kept. Defaults to a day."),
    pin: pin.optional().describe("Serves this version, and stops following the primaries until it is removed."),
    zonemd: zonemd
      .prefault("off")
      .describe("Whether a ZONEMD digest is ignored (off), checked when there is one (verify), or required (require)."),
    fallthrough: z.boolean().default(false).describe("Sends names that the zone lacks to the upstream resolver."),
    secondaries: secondaries.optional().describe("Servers that are notified of changes, and may transfer the zone."),
    allowTransfer: allowTransfer.optional().describe("Others who may transfer the zone, and are not notified."),
    catalog: catalog
      .optional()
      .describe("Makes this a catalog zone (RFC 9432): not served, but each member is a Zone."),
  })
  .meta({
    "x-kubernetes-validations": [
      {
        rule: "has(self.origin) == has(oldSelf.origin) && (!has(self.origin) || self.origin == oldSelf.origin)",
        message: "origin cannot be changed: delete the Zone and create another",
      },
    ],
  });

export type ZoneSpec = z.output<typeof zoneSpec>;
export type ZoneSpecInput = z.input<typeof zoneSpec>;
export type PrimarySpec = ZoneSpec["primaries"][number];
