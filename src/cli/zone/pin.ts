import { setTimeout as sleep } from "node:timers/promises";
import { conditionOf, type ZoneStatus } from "../../api/status.ts";
import { ZONES } from "../../kube/types.ts";
import type { Zone } from "../../operator/cache/zones.ts";
import { integer, parseFlags, single } from "../flags.ts";
import { print, printable } from "../terminal.ts";
import { CLUSTER_FLAGS, type Cluster, withCluster, zoneOperand } from "./command.ts";
import { type FoundZone, findZone } from "./find.ts";
import { recentChanges } from "./history.ts";
import { MOMENT_HELP, type Moment, momentFlag } from "./moment.ts";
import { historyOf, versionAt, versionBefore } from "./versions.ts";

const ROLLBACK_USAGE = `Usage: zonesync rollback ZONE [--to WHEN] [flags]

Serves the version before the last, and stays there until "zonesync resume". It sets the Zone's spec.pin, and waits
until every replica serves that version. A zone that changes often needs --to. ZONE is a Zone's name or its origin.
${MOMENT_HELP}`;

const RESUME_USAGE = `Usage: zonesync resume ZONE [flags]

Follows the primaries again after a rollback. It removes the Zone's spec.pin, and waits until every replica serves
what the primaries have. ZONE is a Zone's name or its origin.`;

const WAIT_FLAGS = {
  timeout: single("SECONDS", "how long to wait for the result", integer(1, 86_400), 180),
  ...CLUSTER_FLAGS,
};

const POLL_MS = 250;
/** Among so many changes, the last is unlikely to be the one that someone wants undone. */
const BUSY = { changes: 6, withinMs: 10 * 60_000, shown: 10 } as const;

/** What is still awaited, if anything. It throws once waiting is of no use. */
type Awaited = (status: ZoneStatus) => string | undefined;

function awaitedReplicas({ serial, replicas = [], catalog }: ZoneStatus): string | undefined {
  const behind = catalog ? undefined : replicas.find((replica) => replica.serial !== serial || replica.message);
  return behind && `replica ${behind.name} to serve serial ${serial}${behind.message ? ` (${behind.message})` : ""}`;
}

/** Only a replica can tell what is served. */
function standing({ serial, replicas = [], catalog }: ZoneStatus): string {
  if (catalog) return `holds serial ${serial}`;
  return replicas.length > 0
    ? `serves serial ${serial}`
    : `holds serial ${serial}, which no replica has reported serving`;
}

const awaitedPin: Awaited = (status) => {
  const [pinned, stalled] = [conditionOf(status, "Pinned"), conditionOf(status, "Stalled")];
  if (pinned?.status === "True") return awaitedReplicas(status);
  const failure = pinned?.status === "False" ? pinned : stalled;
  if (failure) throw new Error(`spec.pin is set, but the version is not served: ${failure.message}`);
  return "the operator to store that version";
};

const awaitedSync: Awaited = (status) => {
  const synced = conditionOf(status, "Synced");
  if (conditionOf(status, "Pinned") || !synced || ["Checking", "Pinned"].includes(synced.reason))
    return "the primaries";
  if (synced.status === "True") return awaitedReplicas(status);
  throw new Error(`the Zone is not pinned, but it is not in sync either: ${synced.message}`);
};

async function waitFor(
  { client, progress }: Cluster,
  changed: Zone,
  seconds: number,
  awaited: Awaited,
): Promise<ZoneStatus> {
  const { name, uid, generation = 0 } = changed.metadata;
  const pinOf = ({ spec }: Zone): string => JSON.stringify((spec as FoundZone["spec"])?.pin);
  for (const deadline = performance.now() + seconds * 1000; ; await sleep(POLL_MS)) {
    const zone = await client.resource<Zone>(ZONES).get(name);
    if (!zone || zone.metadata.uid !== uid) throw new Error(`Zone ${name} was deleted meanwhile`);
    if (pinOf(zone) !== pinOf(changed)) {
      throw new Error("something else has changed spec.pin since: if the Zone comes from Git, make the change there");
    }
    const { status = {} } = zone;
    const what = (status.observedGeneration ?? 0) < generation ? "the operator to see the change" : awaited(status);
    if (!what) {
      progress.show("");
      return status;
    }
    if (performance.now() > deadline) {
      throw new Error(
        `gave up after ${seconds} s of waiting for ${what}: the change stands, so see "kubectl describe zone ${name}"`,
      );
    }
    progress.show(printable(`waiting for ${what}`).replaceAll("\n", " "));
  }
}

async function setPin(cluster: Cluster, zone: FoundZone, to: Moment | undefined): Promise<Zone> {
  const history = await historyOf(cluster, zone);
  const chosen = versionAt(zone, history, to);
  const target = to ? chosen : versionBefore(zone, history, chosen);
  const changes = history.versions.slice(0, -1).filter(({ storedAt }) => chosen.storedAt - storedAt <= BUSY.withinMs);
  if (!to && changes.length >= BUSY.changes) {
    await print(recentChanges(history, BUSY.shown));
    const search = `"zonesync history ${zone.name} --name NAME" finds the changes to a name`;
    throw new Error(`Zone ${zone.name} changes often, so say with --to which version to serve: ${search}`);
  }
  // A serial alone means the newest version that has it.
  const version = versionAt(zone, history, { serial: target.serial }) === target ? null : target.id;
  const changed = await cluster.client
    .resource<Zone>(ZONES)
    .patch(zone.name, { spec: { pin: { serial: target.serial, version } } });
  if ((changed.spec as FoundZone["spec"])?.pin) return changed;
  throw new Error("the cluster's Zone CRD has no spec.pin: upgrade zonesync there");
}

export async function rollback(args: string[]): Promise<void> {
  const flags = { to: momentFlag("the version to serve (default: the version before the last)"), ...WAIT_FLAGS };
  const { values, operands } = parseFlags(args, ROLLBACK_USAGE, flags, 1);
  const typed = zoneOperand(operands);
  await withCluster(values, async (cluster) => {
    const zone = await findZone(cluster, typed);
    // After a rollback, the version before the last is the bad one. A repeated command must not bring it back.
    const isRepeat = zone.spec?.pin !== undefined && values.to === undefined;
    const changed = isRepeat ? zone.object : await setPin(cluster, zone, values.to);
    const status = await waitFor(cluster, changed, values.timeout, awaitedPin);
    const outcome = isRepeat
      ? `is already pinned at serial ${status.serial}: --to N chooses another`
      : standing(status);
    await print(`Zone ${zone.name} ${outcome}. It stays there until "zonesync resume ${zone.name}".\n`);
  });
}

export async function resume(args: string[]): Promise<void> {
  const { values, operands } = parseFlags(args, RESUME_USAGE, WAIT_FLAGS, 1);
  const typed = zoneOperand(operands);
  await withCluster(values, async (cluster) => {
    const { name } = await findZone(cluster, typed);
    const changed = await cluster.client.resource<Zone>(ZONES).patch(name, { spec: { pin: null } });
    const status = await waitFor(cluster, changed, values.timeout, awaitedSync);
    await print(`Zone ${name} follows its primaries, and ${standing(status)}.\n`);
  });
}
