import type { PrimarySpec, ZoneSpec } from "../../api/spec.ts";
import type { TsigKey } from "../../dns/key.ts";
import { hostAndPort, Networks } from "../../dns/networks.ts";
import { labelOf, type Primary } from "../../xfr/client/primary.ts";
import { SecretError, type Secrets } from "./secrets.ts";

/** Someone who may transfer the zone from us. Each field that is set must match. */
export interface AclEntry {
  /** Its name in status. */
  label: string;
  host?: string;
  /** Where it is notified. */
  port?: number;
  networks?: Networks;
  key?: TsigKey;
  /** Why its key could not be read. It then gets nothing. */
  error?: string;
}

/** A Zone's primaries and secondaries, with their Secrets read. */
export interface Peers {
  primaries: Primary[];
  /** Why the primaries cannot be asked. */
  error?: SecretError;
  notifyFrom: Networks;
  acl: AclEntry[];
}

type SecretReader = Pick<Secrets, "tsigKey" | "authorities" | "certificate">;

const TLS_PORT = 853;
const NO_NETWORKS = new Networks([]);

export function endpointOf({ address, port, tls }: PrimarySpec): { host: string; port: number } {
  return { host: address, port: tls && port === 53 ? TLS_PORT : port };
}

export function primaryLabelsOf(spec: ZoneSpec): string[] {
  return spec.primaries.map((primary) => labelOf(endpointOf(primary)));
}

export function keySecretNamesOf(spec: ZoneSpec): string[] {
  const towardsPrimaries = [spec, ...spec.primaries].flatMap(({ tsig }) => [
    tsig?.secretName,
    tsig?.fallbackSecretName,
  ]);
  const others = [...(spec.secondaries ?? []), ...(spec.allowTransfer ?? [])].map(({ tsig }) => tsig?.secretName);
  return [...towardsPrimaries, ...others].flatMap((name) => name ?? []);
}

export function secretNamesOf(spec: ZoneSpec): string[] {
  const tls = spec.primaries.flatMap(({ tls }) => [tls?.caSecretName, tls?.clientSecretName]);
  return [...keySecretNamesOf(spec), ...tls.flatMap((name) => name ?? [])];
}

async function readPrimary(primary: PrimarySpec, spec: ZoneSpec, secrets: SecretReader): Promise<Primary> {
  const { address, tsig = spec.tsig, tls, transfer = spec.transfer, udp = spec.udp, strict } = primary;
  return {
    ...endpointOf(primary),
    transfer,
    udp,
    strict,
    key: tsig && (await secrets.tsigKey(tsig.secretName)),
    fallbackKey: tsig?.fallbackSecretName ? await secrets.tsigKey(tsig.fallbackSecretName) : undefined,
    tls: tls && {
      serverName: (tls.serverName ?? address).replace(/\.$/, ""),
      ca: tls.caSecretName && (await secrets.authorities(tls.caSecretName)),
      client: tls.clientSecretName ? await secrets.certificate(tls.clientSecretName) : undefined,
    },
  };
}

async function withKey(entry: AclEntry, secretName: string | undefined, secrets: SecretReader): Promise<AclEntry> {
  try {
    return secretName ? { ...entry, key: await secrets.tsigKey(secretName) } : entry;
  } catch (error) {
    if (!(error instanceof SecretError)) throw error;
    return { ...entry, error: error.message };
  }
}

/** A secondary's missing key does not stop transfers from the primaries, nor the other way round. */
export async function readPeers(spec: ZoneSpec, secrets: SecretReader): Promise<Peers> {
  const acl = await Promise.all([
    ...(spec.secondaries ?? []).map(({ address, port, tsig }) =>
      withKey({ label: hostAndPort(address, port), host: address, port }, tsig?.secretName, secrets),
    ),
    ...(spec.allowTransfer ?? []).map(({ network, tsig }) => {
      const entry = {
        label: network ?? `key ${tsig?.secretName}`,
        networks: network ? new Networks([network]) : undefined,
      };
      return withKey(entry, tsig?.secretName, secrets);
    }),
  ]);
  const allowFrom = spec.notify?.allowFrom;
  const rest = { acl, notifyFrom: allowFrom?.length ? new Networks(allowFrom) : NO_NETWORKS };
  try {
    return {
      ...rest,
      primaries: await Promise.all(spec.primaries.map((primary) => readPrimary(primary, spec, secrets))),
    };
  } catch (error) {
    if (!(error instanceof SecretError)) throw error;
    return { ...rest, primaries: [], error };
  }
}

/** Keeps each spec's peers until one of its Secrets changes, so that a flood of requests costs no API call. */
export class PeerCache {
  readonly #peers = new WeakMap<ZoneSpec, Promise<Peers>>();

  constructor(private readonly secrets: SecretReader) {}

  of(spec: ZoneSpec): Promise<Peers> {
    const known = this.#peers.get(spec);
    if (known) return known;
    const peers = readPeers(spec, this.secrets);
    this.#peers.set(spec, peers);
    peers.catch(() => this.forget(spec));
    return peers;
  }

  forget(spec: ZoneSpec): void {
    this.#peers.delete(spec);
  }
}

/** What these specs name: their primaries' labels, the hosts of all their peers, and their Secrets. */
export function namedBy(specs: Iterable<ZoneSpec>): Record<"primaries" | "hosts" | "secrets", Set<string>> {
  const named = { primaries: new Set<string>(), hosts: new Set<string>(), secrets: new Set<string>() };
  for (const spec of specs) {
    for (const label of primaryLabelsOf(spec)) named.primaries.add(label);
    for (const { address } of [...spec.primaries, ...(spec.secondaries ?? [])]) named.hosts.add(address);
    for (const name of secretNamesOf(spec)) named.secrets.add(name);
  }
  return named;
}
