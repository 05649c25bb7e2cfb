import type { Logger } from "pino";
import { TokenBucket } from "../../async/token-bucket.ts";
import type { Name } from "../../dns/name.ts";
import type { HostedZone, ZoneDirectory } from "../../xfr/server/zone.ts";
import type { HostResolver } from "../../xfr/transport/resolver.ts";
import type { ConfigMaps } from "../cache/config-maps.ts";
import { originOwner } from "../cache/origin-owner.ts";
import type { PeerCache } from "../cache/peers.ts";
import type { ZoneEntry, Zones } from "../cache/zones.ts";
import type { Metrics } from "../metrics.ts";
import { findAclEntry, judgeNotify, keysOf } from "./access.ts";
import type { DnsEvent } from "./events.ts";
import type { Copy } from "./follower-heads.ts";
import type { KeyRing } from "./key-ring.ts";
import { Sources } from "./source.ts";

export interface DirectoryDeps {
  zones: Zones;
  configMaps: ConfigMaps;
  peers: PeerCache;
  resolver: HostResolver;
  metrics: Pick<Metrics, "notified" | "passedOn">;
  log: Logger;
  /** The date, in milliseconds since 1970. */
  now(): number;
  /** The version to pass on to secondaries. */
  copyOf(entry: ZoneEntry, origin: Name): Promise<Copy | undefined>;
  onEvent(event: DnsEvent): void;
}

const UNLISTED =
  "the sender is no listed primary: add its address to spec.notify.allowFrom, or sign NOTIFY with the zone's key";

const CHECK_KEY = "compare the keys and the clocks; during a rotation, name the other key in tsig.fallbackSecretName";

/** Shows the Zones to the DNS server. It works the same on the leader and on a follower. */
export function zoneDirectory(deps: DirectoryDeps, keyRing: KeyRing): ZoneDirectory {
  const { zones, configMaps, resolver, metrics, log, now, copyOf, onEvent } = deps;
  const sources = new Sources(configMaps);
  const logRate = new TokenBucket({ burst: 10, perSecond: 0.2 });
  const addressesOf = (host: string): Promise<string[]> => resolver.addressesOf(host).catch(() => []);
  const lastAddressesOf = async (host: string): Promise<string[]> => resolver.lastAddressesOf(host);

  return async (origin): Promise<HostedZone | undefined> => {
    const entry = originOwner(origin, zones, configMaps);
    const spec = entry?.parsed.spec;
    if (!entry || !spec) return undefined;
    const zone = entry.name;
    const peers = await deps.peers.of(spec);
    let secondary = "";
    const refuse = async (from: string, message: string, keyName: Name | undefined): Promise<false> => {
      metrics.notified(zone, "refused");
      if (logRate.take()) log.warn({ zone, from }, `refused a NOTIFY: ${message}`);
      const isFamiliar =
        spec.primaries.some(({ address }) => resolver.lastAddressesOf(address).includes(from)) ||
        (keyName !== undefined && (await keyRing.named(keyName)).length > 0);
      onEvent({ kind: "refused", zone, from, message, isFamiliar });
      return false;
    };
    return {
      keys: keysOf(peers),
      ixfrOnly: { queryType: spec.ixfrOnly.queryType, cannotIxfr: spec.ixfrOnly.cannotIxfrCode },
      notifyFailed: (from, cause, keyName) =>
        void refuse(from, `${cause}: ${peers.error?.message ?? CHECK_KEY}`, keyName),
      async notify(sender, serial) {
        // One primary's name that is slow to resolve must not hold up a NOTIFY that can be judged without it.
        const primaries =
          (await judgeNotify(sender, peers, lastAddressesOf)) ?? (await judgeNotify(sender, peers, addressesOf));
        if (!primaries) return refuse(sender.address, peers.error?.message ?? UNLISTED, sender.key?.name);
        metrics.notified(zone, "accepted");
        onEvent({ kind: "notify", zone, from: sender.address, serial, primaries, tsigSecretName: sender.key?.label });
        return true;
      },
      async mayTransfer(sender) {
        const allowed = await findAclEntry(sender, peers.acl, addressesOf);
        if (allowed) secondary = allowed.label;
        else if (logRate.take())
          log.warn(
            { zone, from: sender.address },
            "refused a request that no entry of spec.secondaries or spec.allowTransfer allows",
          );
        return allowed !== undefined;
      },
      async source() {
        const copy = await copyOf(entry, origin);
        return copy && copy.expiresAt > now()
          ? sources.of(copy, Math.floor((copy.expiresAt - now()) / 1000))
          : undefined;
      },
      transferred({ address }, kind, serial, bytes) {
        metrics.passedOn(zone, kind, bytes);
        log.info({ zone, to: address, kind, serial, bytes }, "passed the zone on");
        onEvent({ kind: "transfer", zone, from: address, serial, secondary, result: kind.toUpperCase() });
      },
    };
  };
}
