// Three primaries go through random updates, restores, outages, refusals and lost NOTIFYs, and the Zone through
// rollbacks, edits, restores of its store and a date that is set, under a fake clock.
import { expect, onTestFinished, test, vi } from "vitest";
import { conditionOf } from "../../../src/api/status.ts";
import { serialOf } from "../../../src/dns/soa.ts";
import { Random } from "../../fuzz/random.ts";
import { ReconcilerRig } from "../../support/reconciler.ts";
import { linesOf } from "../../support/secondary.ts";
import { SimulatedPrimary, type SimulatedVersion, versionOf } from "../../support/simulated-primary.ts";

const SEEDS = Number(process.env.MODEL_SEEDS ?? 12);
const STEPS = 90;
const BURST = 8;
/** A smaller zone is folded at once however often it changes. */
const BULK = Array.from({ length: 50 }, (_, index) => `bulk${index} TXT ${"x".repeat(220)}`);
const DAY_MS = 86_400_000;
/** Of a scripted primary's SOA. */
const SOA = { refreshMs: 3_600_000, expireMs: 14 * DAY_MS };
/** From a NOTIFY to the last try for its serial, as documented. */
const TRYING_MS = 30_000;

const isNewer = (serial: number, than: number) => ((serial - than) | 0) > 0;
const textOf = ({ serial, records }: SimulatedVersion) => linesOf([`S${serial}`, ...records].join()).join("\n");

class World {
  readonly log: string[] = [];
  /** Every version that any primary has had. */
  readonly #real = new Set<string>();
  /** The history that primaries share until they are restored. */
  #trunk: readonly SimulatedVersion[];
  readonly #forked = new Set<SimulatedPrimary>();
  /** When each serial was last announced. */
  readonly #announced = new Map<number, number>();
  #wakeAt = 0;
  #names = 0;
  #restoreStore: (() => boolean) | undefined;
  /** When a primary last showed or sent each serial. A restore of the store voids them all. */
  readonly #shown = new Map<number, number>();

  constructor(
    private readonly random: Random,
    readonly rig: ReconcilerRig,
    private readonly primaries: SimulatedPrimary[],
    private readonly isIndependent: boolean,
  ) {
    this.#trunk = primaries[0].versions;
    for (const primary of primaries) {
      this.#real.add(textOf(primary.current));
      if (isIndependent) this.#forked.add(primary);
      primary.beforeAnswer = ({ kind }) =>
        primary.refuses.includes(kind) || this.#shown.set(primary.current.serial, rig.now);
    }
  }

  async step(): Promise<void> {
    const { random, rig } = this;
    const primary = random.pick(this.primaries);
    const actions: Record<string, () => unknown> = {
      update: () => this.#update(primary),
      burst: () => this.#burst(primary),
      replicate: () => this.#forked.has(primary) || this.#advance(primary, this.#trunk),
      restore: () => this.#restore(primary),
      outage: () => primary.setUp(random.below(3) > 0),
      refusal: () =>
        Object.assign(primary, { refuses: random.pick([[], [], ["IXFR", "AXFR"], ["SOA", "IXFR", "AXFR"]]) }),
      falseNotify: () => this.#notify((primary.current.serial + 1000) >>> 0, undefined),
      newLeader: () => [rig.changeLeader(), this.#wakeUp()],
      rollback: () => this.#rollBack(primary),
      snapshot: () => {
        this.#restoreStore = rig.snapshot();
      },
      restoreStore: () => this.#goBack(),
      setDate: () => Object.assign(rig, { offset: random.pick([0, 2 * DAY_MS, -2 * DAY_MS, 2 * SOA.expireMs]) }),
      edit: () => this.#edit({ fallthrough: random.below(2) === 0, historyLimit: 1 + random.below(5) }),
      expire: () => this.#expire(),
      wait: () => this.wait(random.pick([1000, 5000, 40_000])),
    };
    const name = random.pick([...Object.keys(actions), "update", "update", "update", "replicate", "wait"]);
    this.log.push(`${name} ${this.primaries.indexOf(primary)}`);
    await actions[name]();
    await this.#check();
    await this.wait(0);
  }

  /** Reconciles whenever the controller would. */
  async wait(ms: number): Promise<void> {
    const { rig } = this;
    const end = rig.now + ms;
    for (let runs = 0; this.#wakeAt <= end; runs++) {
      expect(runs, "reconciles in one wait").toBeLessThan(200);
      rig.now = Math.max(rig.now, this.#wakeAt);
      this.#wakeAt = rig.now + ((await rig.reconcile()) ?? 0);
      await this.#check();
    }
    rig.now = end;
  }

  /** Once all is well again, the Zone must end on what a primary has now, and be green. */
  async recover(): Promise<void> {
    for (const primary of this.primaries) {
      primary.refuses = [];
      await primary.setUp(true);
    }
    // A refresh ends at the first primary that has something newer, so each may need one.
    await this.wait(this.primaries.length * 3_700_000);
    const stored = await this.rig.lines();
    const { serial = 0 } = this.rig.status;
    const newest = this.primaries.filter(
      (it) => !this.primaries.some((other) => isNewer(other.current.serial, it.current.serial)),
    );
    const candidates = this.isIndependent ? this.primaries : newest;
    // All may have been restored to before our version, which then stays, under a red status.
    if (candidates.every(({ current }) => isNewer(serial, current.serial)) && !this.isIndependent) {
      expect(this.rig.conditions).toContain("Synced=False/SerialBehind");
    } else {
      expect(candidates.map(({ current }) => textOf(current))).toContain(stored.join("\n"));
      expect(this.rig.conditions).toContain("Synced=True");
    }
  }

  #update(primary: SimulatedPrimary, way?: string): Promise<void> {
    const versions = this.#forked.has(primary) ? primary.versions : this.#trunk;
    const { serial, records } = versions[versions.length - 1];
    // Mostly additions of new names, which fit any history, so that only the provenance can prevent a hybrid.
    const kept = this.random.below(6) === 0 && records.length > BULK.length + 1 ? records.slice(0, -1) : records;
    const next = [...versions, { serial: (serial + 1) >>> 0, records: [...kept, `n${this.#names++} TXT x`] }];
    if (!this.#forked.has(primary)) this.#trunk = next;
    return this.#advance(primary, next, way);
  }

  /** Makes the zone busy, so that the steps after this one meet changes that only the log has. */
  async #burst(primary: SimulatedPrimary): Promise<void> {
    for (let left = BURST; left > 0; left--) {
      await this.#update(primary, "direct");
      await this.wait(50);
    }
  }

  async #advance(primary: SimulatedPrimary, versions: readonly SimulatedVersion[], given?: string): Promise<void> {
    primary.versions = versions;
    this.#real.add(textOf(primary.current));
    const way = given ?? this.random.pick(["lost", "direct", "direct", "through a balancer"]);
    if (way === "lost") return;
    const [before = 0, { serial }] = [this.rig.zone.stored?.serial, primary.current];
    this.#notify(serial, way === "direct" ? primary : undefined);
    if (this.isIndependent || !primary.isUp || primary.refuses.length > 0 || !isNewer(serial, before)) return;
    for (let waited = 0; waited < TRYING_MS && isNewer(serial, this.rig.status.serial ?? before); waited += 1000)
      await this.wait(1000);
    expect(isNewer(serial, this.rig.status.serial ?? 0), `${serial} was there to be had, after ${this.log}`).toBe(
      false,
    );
  }

  /** No secondary can notice a restore unless it sees the serial fall, so the primary is asked before and after. */
  async #restore(primary: SimulatedPrimary): Promise<void> {
    if (primary.versions.length < 2) return;
    primary.refuses = [];
    await primary.setUp(true);
    const backup = primary.versions.slice(0, -1 - this.random.below(Math.min(3, primary.versions.length - 1)));
    for (const versions of [primary.versions, backup]) {
      primary.versions = versions;
      this.#notify(undefined, primary);
      await this.wait(1000);
    }
    this.#real.add(textOf(primary.current));
    this.#forked.add(primary);
  }

  /** During the pin, a primary with a history of its own is restored and moves on, unseen. */
  async #rollBack(primary: SimulatedPrimary): Promise<void> {
    const { rig, random } = this;
    const { serial } = random.pick((await rig.history()).versions);
    rig.edit({ pin: { serial } });
    this.#announced.clear();
    this.#wakeUp();
    await this.wait(1000);
    expect(rig.status.pinnedSerial, `after ${this.log}`).toBe(serial);
    if (this.isIndependent) {
      primary.versions = primary.versions.slice(0, 1 + random.below(primary.versions.length));
      for (let left = random.below(4); left > 0; left--) {
        primary.add(`n${this.#names++}`);
        this.#real.add(textOf(primary.current));
      }
    }
    rig.edit({ pin: undefined });
    this.#wakeUp();
  }

  #edit(changes: object): void {
    this.rig.edit(changes);
    this.#wakeUp();
  }

  /** The leader is woken only if it asks to be. */
  async #goBack(): Promise<void> {
    const { rig } = this;
    const before = (await rig.current()).state.storedAt;
    if (this.#restoreStore?.()) this.#wakeUp();
    if ((await rig.current()).state.storedAt !== before) this.#shown.clear();
    await this.wait(0);
  }

  /** Every primary is cut off for the expire time. No edit may bring the zone back meanwhile. */
  async #expire(): Promise<void> {
    const { rig, primaries } = this;
    const refusals = primaries.map(({ refuses }) => refuses);
    for (const primary of primaries) primary.refuses = ["SOA", "IXFR", "AXFR"];
    rig.now += SOA.expireMs;
    for (const suspend of [false, true, false]) {
      this.#edit({ suspend });
      await this.wait(0);
      expect([rig.head.state.withdrawn, rig.conditions], `after ${this.log}`).toEqual([
        "expired",
        expect.stringContaining("Ready=False/Expired"),
      ]);
    }
    for (const [index, primary] of primaries.entries()) primary.refuses = refusals[index];
  }

  #notify(serial: number | undefined, from: SimulatedPrimary | undefined): void {
    const { rig } = this;
    const isNews = serial !== undefined && isNewer(serial, rig.zone.stored?.serial ?? serial);
    if (isNews && !this.isIndependent) this.#announced.set(serial, rig.now);
    if (rig.zone.notified(serial, from ? [from.label] : [])) this.#wakeUp();
  }

  #wakeUp(): void {
    this.#wakeAt = this.rig.now;
  }

  async #check(): Promise<void> {
    const { status, now } = this.rig;
    const stored = (await this.rig.lines()).join("\n");
    expect(this.#real.has(stored), `no primary ever had\n${stored}\nafter ${this.log}`).toBe(true);
    // A new leader writes no status before its first reconcile.
    if (this.rig.zone.generation === undefined) return;
    const { version, state } = await this.rig.current();
    const serial = serialOf(version.soa);
    expect(status.serial, `the serial that pods get, after ${this.log}`).toBe(serial);
    if (state.withdrawn) expect(conditionOf(status, "Ready")?.status, `after ${this.log}`).toBe("False");
    if (conditionOf(status, "Synced")?.status !== "True") return;
    const sinceShown = now - (this.#shown.get(serial) ?? 0);
    expect(sinceShown, `Synced with no primary's word for ${serial}, after ${this.log}`).toBeLessThanOrEqual(
      SOA.refreshMs,
    );
    const open = [...this.#announced].filter(
      ([serial, at]) => isNewer(serial, status.serial ?? 0) && now < at + TRYING_MS,
    );
    expect(open, `Synced at ${status.serial}, after ${this.log}`).toEqual([]);
  }
}

const runs = [false, true].flatMap((independentSerials) =>
  Array.from({ length: independentSerials ? SEEDS / 2 : SEEDS }, (_, index) => ({
    independentSerials,
    seed: index + 1,
  })),
);

test.each(runs)(
  "each stored version is real, and green is true: seed $seed, independentSerials $independentSerials",
  async ({ independentSerials, seed }) => {
    // The timers' jitter decides which step meets a refresh.
    const jitter = new Random(-seed);
    const random = vi.spyOn(Math, "random").mockImplementation(() => jitter.below(2 ** 32) / 2 ** 32);
    onTestFinished(() => random.mockRestore());
    // Every other run passes the wrap of serials.
    const first = seed % 2 ? 1 : 2 ** 32 - 5;
    const primaries = await Promise.all(
      [0, 1, 2]
        .map((index) => (independentSerials ? versionOf(first + index, `own${index}`) : versionOf(first)))
        .map(({ serial, records }) => SimulatedPrimary.start([{ serial, records: [...BULK, ...records] }])),
    );
    const rig = new ReconcilerRig({
      independentSerials,
      onExpire: "withdraw",
      primaries: primaries.map(({ spec }) => spec),
    });
    const world = new World(new Random(seed), rig, primaries, independentSerials);
    await world.wait(0);
    for (let step = 0; step < STEPS; step++) await world.step();
    await world.recover();
  },
);
