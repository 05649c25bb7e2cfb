// A Zone's reconciler after its first load from a simulated primary, and the steps that tests take from there.
import { ReconcilerRig } from "./reconciler.ts";
import { SimulatedPrimary, versionOf } from "./simulated-primary.ts";

/** Changes that are this far apart are occasional. */
export const CALM_MS = 20_000;

export const hosts = (count: number, prefix = "host") =>
  Array.from({ length: count }, (_, index) => `${prefix}${index}`);

export async function loaded(first = versionOf(1, "a"), spec: object = {}, maxStoredBytes?: number) {
  const primary = await SimulatedPrimary.start([first]);
  const rig = new ReconcilerRig({ primaries: [primary.spec], ...spec }, maxStoredBytes);
  await rig.reconcile();
  const settle = async (ms = CALM_MS) => {
    await rig.reconcile();
    rig.now += ms;
    await rig.reconcile();
  };
  const refresh = async () => {
    rig.zone.notified(undefined, []);
    await rig.reconcile();
  };
  return {
    rig,
    primary,
    settle,
    refresh,
    async add(...names: string[]) {
      for (const name of names) {
        primary.add(name);
        await refresh();
        await settle();
      }
    },
    /** One change for each name, `gapMs` apart. */
    async burst(names: string[], gapMs = 100) {
      for (const name of names) {
        primary.add(name);
        rig.now += gapMs;
        await refresh();
      }
    },
    async send(version: typeof first) {
      primary.versions = [...primary.versions, version];
      await refresh();
      await settle();
    },
    async edit(changes: object, annotations?: Record<string, string>) {
      rig.edit(changes, annotations);
      await settle();
    },
  };
}

export const serialsOf = async (rig: ReconcilerRig) => (await rig.history()).versions.map(({ serial }) => serial);
export const namesOf = (rig: ReconcilerRig, role: string) =>
  [...rig.configMaps.objects.keys()].filter((name) => name.startsWith(role));
