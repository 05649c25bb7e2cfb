import { conditionOf } from "../../api/status.ts";
import { timeText } from "../../api/time.ts";
import { CONFIG_MAPS, type ConfigMap } from "../../kube/types.ts";
import { readHistory, rereading, type ZoneHistory } from "../../store/history.ts";
import { serialsIn, type VersionFacts } from "../../store/kept.ts";
import { DamageError } from "../../store/version.ts";
import type { Cluster } from "./command.ts";
import { type FoundZone, namespaceOf } from "./find.ts";
import type { Moment } from "./moment.ts";

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function nothingStored({ name, object }: FoundZone): Error {
  const ready = conditionOf(object.status, "Ready");
  const cause = ready?.status === "False" ? ready.message : "check that the operator runs, and --namespace";
  return new Error(`nothing is stored for Zone ${name}: ${cause}`);
}

/** The versions of a Zone, or its current one alone. A duplicate has none, though its origin has a head. */
export async function historyOf(cluster: Cluster, zone: FoundZone, wantsEarlier = true): Promise<ZoneHistory> {
  const { metadata, status } = zone.object;
  const namespace = await namespaceOf(cluster, zone);
  if (!namespace || conditionOf(status, "Ready")?.reason === "DuplicateOrigin") {
    const open = (): Promise<never> => Promise.reject(nothingStored(zone));
    return { current: undefined, versions: [], held: undefined, changeOf: () => undefined, open };
  }
  const configMaps = cluster.client.resource<ConfigMap>(CONFIG_MAPS, namespace);
  const keepsEarlier = wantsEarlier && zone.spec?.historyLimit !== 0;
  return await readHistory(
    {
      get: (name) => configMaps.get(name),
      list: async (labelSelector) => (await configMaps.list({ labelSelector, metadataOnly: true })).items,
    },
    { name: zone.name, uid: metadata.uid ?? "", origin: zone.origin, lastTransfer: status?.lastTransfer, keepsEarlier },
  );
}

/** The version that a moment names, or else the newest. */
export function versionAt(zone: FoundZone, { versions }: ZoneHistory, moment: Moment | undefined): VersionFacts {
  if (versions.length === 0) throw nothingStored(zone);
  if (!moment) return versions[0];
  const version = versions.find((it) =>
    "serial" in moment ? it.serial === moment.serial : it.storedAt <= moment.time,
  );
  if (version) return version;
  const since = timeText(versions[versions.length - 1].storedAt);
  throw new Error(
    "serial" in moment
      ? `Zone ${zone.name} keeps no version with serial ${moment.serial}: it keeps ${serialsIn(versions)}`
      : `Zone ${zone.name} keeps no version from ${timeText(moment.time)}: its history begins at ${since}`,
  );
}

export function versionBefore(zone: FoundZone, { versions }: ZoneHistory, version: VersionFacts): VersionFacts {
  const before = versions[versions.indexOf(version) + 1];
  if (before) return before;
  const why = zone.spec?.historyLimit === 0 ? "spec.historyLimit is 0" : `see "zonesync history ${zone.name}"`;
  throw new Error(`Zone ${zone.name} keeps no version before serial ${version.serial}: ${why}`);
}

/** Reads versions that were chosen from `first`, across folds. Parts never change, so a reader cannot get a mix of versions. */
export async function whileKept(
  cluster: Cluster,
  zone: FoundZone,
  first: ZoneHistory,
  read: (open: ZoneHistory["open"]) => Promise<void>,
): Promise<void> {
  const incomplete = (cause: string): Error => new Error(`the output is incomplete, since ${cause}`);
  await rereading(async (tries) => {
    const { versions, held, open } = tries === 1 ? first : await historyOf(cluster, zone);
    await read(async ({ serial, storedAt }) => {
      const version = [...versions, held].find((it) => it?.storedAt === storedAt);
      if (version) return await open(version);
      throw incomplete(
        `serial ${serial} was replaced and deleted while it was read: run this again, or raise spec.historyLimit`,
      );
    });
  }).catch((error: unknown) => {
    throw error instanceof DamageError
      ? incomplete(`${error.message}: see "kubectl describe zone ${zone.name}"`)
      : error;
  });
}
