import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { conditionOf, type ZoneStatus } from "../../src/api/status.ts";
import { until } from "../chaos/until.ts";
import { Release } from "../e2e/release.ts";
import { nodeTarget, type Target } from "../e2e/target.ts";
import { serverFiles, World } from "../e2e/world.ts";
import { CHART } from "../support/helm.ts";
import { makeKey } from "../support/keys.ts";
import { IMAGES, imageBuilder } from "../support/node/images.ts";
import { type Node, startNode } from "../support/node/node.ts";
import { type NodePrimary, PRIMARY, startNodePrimary } from "./primary.ts";
import { startQueries } from "./queries.ts";
import { BUSY, BUSY_ADDRESS, CHILD, childZone, LARGE, LISTED, SMALL, zonesAndQuestions } from "./zones.ts";

export interface UpgradeOptions {
  /** A copy of the project at the earlier commit. */
  source: string;
  records: number;
  set: readonly string[];
  /** Chart values for the DNS pods, each of which is changed by one more upgrade. */
  switches: readonly string[];
  reuseValues: boolean;
  rollback: boolean;
  say(text: string): void;
}

interface Zone {
  metadata: { name: string; uid: string };
  status?: ZoneStatus;
}

const ORIGINS = [SMALL, LARGE, LISTED, BUSY];
const NAMESPACE = "zonesync";
const SPEC = { primaries: [PRIMARY], tsig: { secretName: "transfer" } };
/** Time for what a new leader does once it has taken up the zones, such as a transfer that it should not start. */
const SETTLE_MS = 20_000;

/** Installs the earlier commit on a node, upgrades it to the working tree, and gives all that went wrong. */
export async function runUpgrade(options: UpgradeOptions): Promise<string[]> {
  options.say("building both images");
  const builder = await imageBuilder();
  const archives = await Promise.all([builder.earlier(options.source), builder.zonesync()]);
  options.say("starting the node");
  const node = await startNode(builder);
  const trial = new Trial(node, options);
  try {
    for (const archive of archives) await node.load(archive);
    await trial.run().catch((error: Error) => trial.problems.push(error.message));
    if (trial.problems.length > 0) options.say(await trial.release.diagnosis());
    return trial.problems;
  } finally {
    await node.stop();
  }
}

class Trial {
  readonly problems: string[] = [];
  readonly release: Release;
  readonly #target: Target;
  readonly #world: World;

  constructor(
    private readonly node: Node,
    private readonly options: UpgradeOptions,
  ) {
    this.#target = nodeTarget(node);
    this.#world = new World(this.#target, "default");
    this.release = new Release(this.#target, NAMESPACE);
  }

  async run(): Promise<void> {
    const { say, records } = this.options;
    const [child] = await Promise.all([
      this.#world.startServer("child", serverFiles({ [CHILD]: childZone })),
      this.#world.startClient(),
    ]);
    const { files, questions } = zonesAndQuestions(records, child.service);
    say(`installing the earlier commit, with ${records} records in the large zone`);
    const primary = await this.#install(files);
    for (const [[name, expected]] of Object.values(questions)) await this.#untilAnswered(name, expected);

    const finishQueries = await startQueries(this.#target, this.#world.namespace, questions);
    const stopChanging = keepChanging(primary);
    try {
      await this.#upgrade(primary);
      for (const pair of this.options.switches) await this.#upgrade(primary, pair);
      await this.#changeZones(primary);
      const lastName = await stopChanging();
      await this.#untilAnswered(lastName, BUSY_ADDRESS);
      if (this.options.rollback) await this.#rollBack(lastName);
    } catch (error) {
      // The queries' report is wanted most when a step has failed.
      this.problems.push((error as Error).message);
    }
    await stopChanging();
    const { answered, slowestMs, failures } = await finishQueries();
    say(`${answered} queries got the right answer; the slowest query took ${slowestMs} ms`);
    for (const [what, { count, first, last }] of Object.entries(failures)) {
      this.problems.push(`${what} in ${count} queries, from ${first} to ${last}`);
    }
  }

  async #install(files: Record<string, string>): Promise<NodePrimary> {
    const key = makeKey();
    const stringData = { name: key.name, algorithm: key.algorithm, secret: key.secret };
    await this.#create([
      { apiVersion: "v1", kind: "Namespace", metadata: { name: NAMESPACE } },
      { apiVersion: "v1", kind: "Secret", metadata: { name: SPEC.tsig.secretName }, stringData },
    ]);
    await this.#helm(["install", "zonesync", join(this.options.source, "charts/zonesync")], IMAGES.earlier);
    const notify = await this.#kubectl("get", "service/zonesync-notify", "-o=jsonpath={.spec.clusterIP}");
    const primary = await startNodePrimary(this.node, files, key, notify);
    const zone = { apiVersion: "zonesync.dev/v1alpha1", kind: "Zone", spec: SPEC };
    await this.#create([SMALL, LARGE, BUSY].map((name) => ({ ...zone, metadata: { name } })));
    // An earlier commit may leave cluster DNS to the kubelet's own pace, which takes up to two minutes more.
    await this.#kubectl("wait", "zones", ...ORIGINS, "--for=condition=ClusterDNS", "--timeout=10m");
    await this.#untilServed();
    await sleep(SETTLE_MS);
    // Otherwise a log that is not understood would pass for one with no transfers.
    const unseen = ORIGINS.filter((origin) => !primary.transfers().includes(`${origin} AXFR`));
    if (unseen.length > 0) throw new Error(`the primary's log shows no first transfer of ${unseen.join(", ")}`);
    return primary;
  }

  async #upgrade(primary: NodePrimary, pair?: string): Promise<void> {
    const { say, reuseValues } = this.options;
    const identities = async () => (await this.#zones()).map(({ metadata }) => `${metadata.name} ${metadata.uid}`);
    const [oldPods, oldZones, oldTransfers] = [await this.release.pods(), await identities(), primary.transfers()];
    say(pair ? `upgrading to ${pair}` : "upgrading");
    const startedAt = Date.now();
    const upgrade = ["upgrade", "zonesync", CHART];
    if (pair) await this.#helm([...upgrade, "--reuse-values", `--set=${pair}`], IMAGES.zonesync, {});
    else if (reuseValues) await this.#helm([...upgrade, "--reuse-values"], IMAGES.zonesync, {});
    else await this.#helm(upgrade, IMAGES.zonesync);
    await this.#untilReplaced(oldPods.filter((pod) => !pair || pod.startsWith("zonesync-dns")));
    say(`new pods served every zone, and the old ones were gone, after ${secondsSince(startedAt)} s`);
    await sleep(SETTLE_MS);

    const started = primary
      .transfers()
      .slice(oldTransfers.length)
      .filter((transfer) => transfer !== `${BUSY} IXFR`);
    if (started.length > 0) this.problems.push(`the upgrade started transfers: ${started.join(", ")}`);
    const lost = new Set(oldZones);
    for (const zone of await identities()) lost.delete(zone);
    if (lost.size > 0) this.problems.push(`the upgrade deleted Zones: ${[...lost].join(", ")}`);
  }

  async #rollBack(lastName: string): Promise<void> {
    const head = await this.#kubectl("get", `configmap/zone-${BUSY}`, "-o=jsonpath={.data.zone}");
    const oldPods = await this.release.pods();
    this.options.say(`rolling back, with ${lastName} served and this in its head: ${head.split("\n")[0]}`);
    await this.#target.helm(["-n", NAMESPACE, "rollback", "zonesync", "1", "--wait", "--timeout=10m"]);
    await this.#untilReplaced(oldPods);
    await this.#untilAnswered(lastName, BUSY_ADDRESS);
    this.options.say("the earlier commit serves the primary's last version");
  }

  async #untilReplaced(oldPods: readonly string[]): Promise<void> {
    await until(async () => {
      const left = (await this.release.pods()).filter((pod) => oldPods.includes(pod));
      return left.length > 0 ? `${left.join(", ")} had not been replaced` : undefined;
    });
    await this.#untilServed();
  }

  /** The zones' refresh is an hour, so only NOTIFY can bring these in time. */
  async #changeZones(primary: NodePrimary): Promise<void> {
    const before = primary.transfers().length;
    for (const origin of [SMALL, LARGE, LISTED]) {
      await primary.update(origin, [`add added.${origin} 300 A 192.0.2.99`]);
      await this.#untilAnswered(`added.${origin}`, "192.0.2.99");
    }
    const transfers = [...new Set(primary.transfers().slice(before))].join(", ");
    this.options.say(`a change to each zone arrived: ${transfers}`);
    // A full transfer here is one that the upgrade only put off.
    if (transfers.includes("AXFR")) this.problems.push(`a change after the upgrade took a full transfer: ${transfers}`);
  }

  /** Only a leader that has taken up a zone can name the current replicas in its status. */
  #untilServed(): Promise<void> {
    return until(async () => {
      const pods = (await this.release.pods()).filter((pod) => pod.startsWith("zonesync-dns"));
      const late = (await this.#zones()).find(
        ({ status = {} }) =>
          ["Ready", "Synced", "ClusterDNS"].some((type) => conditionOf(status, type)?.status !== "True") ||
          pods.some((pod) => !status.replicas?.some(({ name, serial }) => name === pod && serial === status.serial)),
      );
      return late && `${late.metadata.name} was not served by every replica: ${JSON.stringify(late.status)}`;
    });
  }

  #untilAnswered(name: string, expected: string): Promise<void> {
    return until(async () => {
      const got = await this.#world.lookupOften(`${name}.`);
      return got === expected ? undefined : `${name} gave ${got}, not ${expected}`;
    });
  }

  async #helm(command: readonly string[], image: string, values: object = this.#values()): Promise<void> {
    const flags = ["--wait", "--timeout=10m", "--values=-", ...this.options.set.map((pair) => `--set=${pair}`)];
    await this.#target.helm(
      ["-n", NAMESPACE, ...command, ...flags],
      JSON.stringify({ ...values, image: imageValues(image) }),
    );
  }

  #values(): object {
    return { coredns: { image: imageValues(IMAGES.coredns) }, zones: [{ name: LISTED, spec: SPEC }] };
  }

  async #zones(): Promise<Zone[]> {
    return JSON.parse(await this.#kubectl("get", "zones", "-o=json")).items;
  }

  async #create(items: readonly object[]): Promise<void> {
    const list = JSON.stringify({ apiVersion: "v1", kind: "List", items });
    await this.#target.kubectl(["-n", NAMESPACE, "create", "-f", "-"], list);
  }

  #kubectl(...args: string[]): Promise<string> {
    return this.#target.kubectl(["-n", NAMESPACE, ...args]);
  }
}

/** Changes the busy zone once a second. The result stops that, and gives the name that the last change added. */
function keepChanging(primary: NodePrimary): () => Promise<string> {
  let isGoing = true;
  const nameOf = (count: number) => `v${count}.${BUSY}`;
  const changing = (async () => {
    let count = 0;
    for (; isGoing; count++) {
      const [old, next] = [nameOf(count), nameOf(count + 1)];
      const removals = [`delete alias.${BUSY}`, `delete ${old}`];
      await primary.update(BUSY, [
        ...removals,
        `add alias.${BUSY} 300 CNAME ${next}`,
        `add ${next} 300 A ${BUSY_ADDRESS}`,
      ]);
      await sleep(1000);
    }
    return nameOf(count);
  })();
  // A failure is thrown when it is stopped.
  changing.catch(() => {});
  return () => {
    isGoing = false;
    return changing;
  };
}

function imageValues(reference: string): object {
  const [repository, tag] = reference.split(":");
  return { repository, tag };
}

const secondsSince = (start: number) => Math.round((Date.now() - start) / 1000);
