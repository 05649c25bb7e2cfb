import { describe, expect, test } from "vitest";
import { conditionOf } from "../../../src/api/status.ts";
import { timeText } from "../../../src/api/time.ts";
import { parseName } from "../../../src/dns/name-text.ts";
import { earliestSignature } from "../../../src/store/signatures.ts";
import { ReconcilerRig } from "../../support/reconciler.ts";
import { encodeName, uint } from "../../support/scripted/records.ts";
import { padded, SimulatedPrimary, versionOf } from "../../support/simulated-primary.ts";

const DAY_MS = 86_400_000;
const START = Date.parse("2030-01-01T00:00:00Z");
const NSEC3 = 50;

/** Valid for ten days, until this day. */
function rdata(day: number, covered = 16): string {
  const times = [day, day - 10].map((it) => (START + it * DAY_MS) / 1000);
  const fields = [
    uint(2, covered),
    uint(1, 13, 2),
    uint(4, 300, ...times),
    uint(2, 1),
    encodeName("example."),
    uint(4, 7),
  ];
  return Buffer.concat(fields).toString("hex");
}
const signature = (owner: string, day: number, covered?: number) => `${owner} TYPE46 \\# ${rdata(day, covered)}`;

describe.each([
  { form: "head", make: versionOf },
  { form: "parts", make: padded },
])("signatures in a zone's $form", ({ make }) => {
  async function loaded(...signatures: string[]) {
    const version = (serial: number, more: string[]) => ({ serial, records: [...more, ...make(serial).records] });
    const primary = await SimulatedPrimary.start([version(1, signatures)]);
    const rig = new ReconcilerRig({ primaries: [primary.spec] });
    await rig.reconcile();
    const send = async (...next: string[]) => {
      primary.versions = [...primary.versions, version(primary.current.serial + 1, next)];
      rig.zone.notified(undefined, []);
      await rig.reconcile();
    };
    const day = () => (Date.parse(rig.status.signaturesExpireAt ?? "") - START) / DAY_MS;
    return { rig, send, day };
  }

  test("show their first expiry through changes, at no further read", async () => {
    const { rig, send, day } = await loaded(signature("a", 5), signature("b", 7, NSEC3), signature("out.side.", 1));
    const days = [day()];
    for (const next of [[signature("a", 9), signature("b", 7, NSEC3)], [signature("a", 9)], []]) {
      await send(...next);
      days.push(day());
      expect(await rig.inspect()).toBe(false);
    }
    expect(days).toEqual([5, 7, 9, Number.NaN]);
  });

  test("are known to a new leader from status, then from the store, and follow a rollback", async () => {
    const { rig, send, day } = await loaded(signature("a", 5));
    await send(signature("a", 9));
    rig.changeLeader();
    await rig.reconcile();
    expect(day()).toBe(9);
    rig.recreate();
    await rig.reconcile();
    await rig.inspect();
    expect(day()).toBe(9);
    rig.edit({ pin: { serial: 1 } });
    await rig.reconcile();
    await rig.inspect();
    expect(day()).toBe(5);
  });

  test("warn in their last tenth and at their end, once each, even in a suspended Zone", async () => {
    const { rig, send } = await loaded(signature("a", 5));
    rig.edit({ suspend: true });
    rig.events.length = 0;
    const warning = () => conditionOf(rig.status, "SignaturesExpiring");
    expect([await rig.reconcile(), warning()]).toEqual([4 * DAY_MS, undefined]);
    rig.now += 4 * DAY_MS;
    expect(await rig.reconcile()).toBe(DAY_MS);
    expect(warning()?.message).toContain(`a.example. TXT expires at ${timeText(START + 5 * DAY_MS)}`);
    rig.changeLeader();
    await rig.reconcile();
    rig.now += DAY_MS;
    await rig.reconcile();
    expect(rig.events).toEqual(["Warning SignaturesExpiring", "Warning SignaturesExpired"]);
    expect(conditionOf(rig.status, "Ready")).toMatchObject({
      status: "True",
      message: expect.stringContaining("expired at"),
    });
    rig.edit({ suspend: false });
    await send(signature("a", 15));
    await rig.inspect();
    expect(warning()).toBeUndefined();
  });
});

test("a signature in the generic form counts, and text that looks like one does not", () => {
  const lines = [
    'a.example. 300 IN TXT "x 300 IN RRSIG A 13 2 300 20200101000000 20190101000000 1 example. AAAA"',
    `c\\ d.example. 300 IN TYPE46 \\# ${rdata(3).length / 2} ${rdata(3)}`,
    "e.example. 300 IN RRSIG A 13 2 300 20310101000000 20190101000000 1 example. AAAA",
  ];
  expect(earliestSignature(`${lines.join("\n")}\n`, parseName("example."))?.expiresAt).toBe(START + 3 * DAY_MS);
});
