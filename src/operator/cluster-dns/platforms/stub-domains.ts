import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import { NODE_RESOLVER } from "../../../dns/search-names.ts";
import type { ConfigMap } from "../../../kube/types.ts";
import { type DesiredState, familyTag, type Owner, ownerTag, type Plan, searchNamesOf } from "../desired-state.ts";
import { absolute, closestZone, isHostName } from "../names.ts";
import { isServer } from "../pod-resolver.ts";
import { conflict, type ForwardingState, notForwarded, overlapsCluster, TerminalError, unconfirmed } from "../state.ts";
import type { Target } from "./target.ts";

const TITLE = "stubDomains of ConfigMap kube-system/kube-dns";
/** JSON has no comments, so which entries are whose is kept in an annotation for each owner. */
const CLAIM = "zonesync.dev/";
/** The text as it was before any of us, as JSON: null if there was no such key. */
const ORIGINAL = "zonesync.dev/original-stub-domains";

const stubsSchema = z.record(z.string(), z.array(z.string()));
const claimSchema = z.object({ upstream: z.string(), names: z.array(z.string()) });

type Stubs = Map<string, string[]>;

function read<T>(schema: z.ZodType<T>, text: string | undefined): T | undefined {
  try {
    return schema.parse(JSON.parse(text ?? ""));
  } catch {
    return undefined;
  }
}

function readStubs(text: string | null | undefined): Stubs | undefined {
  const stubs = read(stubsSchema, text?.trim() || "{}");
  return stubs && new Map(Object.entries(stubs));
}

function claimKeys(object: ConfigMap, tagPrefix: string): string[] {
  return Object.keys(object.metadata.annotations ?? {}).filter((key) => key.startsWith(CLAIM + tagPrefix));
}

/** An entry that someone has since pointed elsewhere is theirs. */
function withoutClaims(object: ConfigMap, keys: readonly string[]): Stubs {
  const stubs = readStubs(object.data?.stubDomains);
  if (!stubs)
    throw new TerminalError("Unreadable", `${TITLE} is not a JSON map of lists, so it is left alone: correct it`);
  for (const key of keys) {
    const claim = read(claimSchema, object.metadata.annotations?.[key]);
    for (const name of claim?.names ?? []) {
      if (isDeepStrictEqual(stubs.get(name), [claim?.upstream])) stubs.delete(name);
    }
  }
  return stubs;
}

export function stubDomainsTarget(object: ConfigMap, owner: Owner): Target {
  const key = CLAIM + ownerTag(owner);
  const isReadable = readStubs(object.data?.stubDomains) !== undefined;
  const theirs: Stubs = isReadable ? withoutClaims(object, claimKeys(object, familyTag(owner.service))) : new Map();
  const upstreams = read(z.array(z.string()), object.data?.upstreamNameservers) ?? [];
  return {
    plan: (desired) => plan(desired, object, key),
    resolversOf(name) {
      const closest = closestZone(name, [...theirs.keys()].map(absolute));
      if (closest === name || !isHostName(name)) return undefined;
      const servers = [...theirs].find(([zone]) => absolute(zone) === closest)?.[1] ?? upstreams;
      if (servers.length === 0) return [NODE_RESOLVER];
      return servers.every(isServer) ? servers : undefined;
    },
  };
}

function plan(desired: DesiredState, object: ConfigMap, key: string): Plan {
  const { upstream } = desired;
  const stubs = withoutClaims(object, [key]);
  const states = new Map<string, ForwardingState>();
  const names: string[] = [];
  const add = (name: string): void => {
    if (stubs.has(name)) return;
    names.push(name);
    stubs.set(name, [upstream]);
  };
  const success = unconfirmed(`${TITLE} forwards the zone to ${upstream}.`, "no query shows a stub domain");
  for (const origin of desired.origins) {
    const refusal = refuse(origin, stubs, desired);
    states.set(origin, refusal ?? success);
    if (!refusal) add(origin.slice(0, -1));
  }
  for (const { name } of searchNamesOf(desired, states)) add(name.slice(0, -1));
  const claim = names.length > 0 ? JSON.stringify({ upstream, names }) : null;
  return { states, patch: patchFor(object, stubs, { [key]: claim }) };
}

function refuse(origin: string, stubs: Stubs, desired: DesiredState): ForwardingState | undefined {
  // kube-dns drops its whole configuration over one name that it does not like.
  if (!isHostName(origin)) {
    const advice = "query the zonesync DNS Service for it directly, or sync its parent too";
    return notForwarded("UnsupportedName", `${TITLE} takes only letters, digits and "-": ${advice}`);
  }
  const name = origin.slice(0, -1);
  const servers = stubs.get(name);
  const isTaken = servers && !isDeepStrictEqual(servers, [desired.upstream]);
  return (
    overlapsCluster(origin, desired, "a stub domain") ??
    (isTaken ? conflict(`"${name}": ${JSON.stringify(servers)}`, TITLE) : undefined)
  );
}

export function removeStubDomains(service: string, object: ConfigMap): object | undefined {
  const keys = claimKeys(object, familyTag(service));
  if (keys.length === 0) return undefined;
  return patchFor(object, withoutClaims(object, keys), Object.fromEntries(keys.map((key) => [key, null])));
}

function patchFor(object: ConfigMap, stubs: Stubs, claims: Record<string, string | null>): object | undefined {
  const annotations = object.metadata.annotations ?? {};
  const present = object.data?.stubDomains ?? null;
  const saved = read(z.string().nullable(), annotations[ORIGINAL]);
  const original = saved === undefined ? present : saved;
  const text = [original, present].find((known) => isDeepStrictEqual(readStubs(known), stubs));
  const stubDomains = text === undefined ? JSON.stringify(Object.fromEntries(stubs), null, 2) : text;

  const claimed = Object.values(claims).some(Boolean) || claimKeys(object, "zs-").some((key) => !(key in claims));
  const changes = { ...claims, [ORIGINAL]: claimed ? JSON.stringify(original) : null };
  const isSame = Object.entries(changes).every(([key, value]) => value === (annotations[key] ?? null));
  return isSame && stubDomains === present ? undefined : { metadata: { annotations: changes }, data: { stubDomains } };
}
