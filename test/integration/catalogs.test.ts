import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { parseAllDocuments } from "yaml";
import type { ZoneSpec, ZoneSpecInput } from "../../src/api/spec.ts";
import type { Zone } from "../../src/operator/cache/zones.ts";
import { ask, overUdp } from "../support/asker.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { query } from "../support/dig.ts";
import { MemoryZone, serve } from "../support/memory-server.ts";
import { freePort } from "../support/ports.ts";
import { makeKey, startPrimary } from "../support/primary.ts";
import { run } from "../support/process.ts";
import { programPath } from "../support/programs.ts";
import { smallZone } from "../support/zones.ts";
import { at, type Daemon, Site } from "../support/zonesync.ts";

const key = makeKey();
const inMemory: MemoryZone[] = [];
let cluster: Cluster;
let site: Site;
let [operator, replica]: Daemon[] = [];
let scripted: Awaited<ReturnType<typeof serve>>;

beforeAll(async () => {
  cluster = await startCluster();
  site = await Site.create(cluster);
  await site.applyKey("key", key);
  scripted = await serve(inMemory);
  [operator, replica] = await Promise.all([
    site.startOperator({ args: ["--zone-selector", "shard notin (b)"] }),
    site.startReplica(),
  ]);
});
afterAll(async () => {
  scripted?.close();
  await site?.stop();
  await cluster?.stop();
});

const membersOf = async (catalog: string) =>
  (await site.zones.list({ labelSelector: `zonesync.dev/catalog=${catalog}` })).items;
const expectMembers = (catalog: string) =>
  expect.poll(async () => (await membersOf(catalog)).map(({ spec }) => (spec as ZoneSpec).origin).sort());
const expectCounts = (catalog: string) => expect.poll(async () => (await site.status(catalog)).catalog);
const expectServed = (name: string) =>
  expect.poll(async () => (await query(replica.dnsPort, name, "SOA")).answers.length);
const waiting = (name: string) => ({ skippedMembers: [`${name}.: it moves here at this catalog's next update`] });
const uidOf = async (name: string) => (await site.zones.get(name))?.metadata.uid;

async function member(name: string, serial = 1): Promise<MemoryZone> {
  const zone = await new MemoryZone(`${name}.`).store(serial, [`${name}. 300 IN NS ns.invalid.`]);
  inMemory.push(zone);
  return zone;
}

/** A catalog whose primary is in this process. Lines are "owner type data", with the owner below `zones`. */
async function catalogOf(name: string, lines: string[], spec: Partial<ZoneSpecInput> = {}, metadata = {}) {
  const zone = new MemoryZone(`${name}.`);
  let serial = 0;
  const store = (next: string[], version = "2") =>
    zone.store(++serial, [
      `version.${name}. 0 IN TXT "${version}"`,
      ...next.map((line) => line.replace(" ", `.zones.${name}. 0 IN `)),
    ]);
  inMemory.push(await store(lines));
  await site.applyZone(name, { primaries: [at(scripted)], catalog: { allow: ["test"] }, ...spec }, metadata);
  await expectCounts(name).toBeDefined();
  return async (next: string[], version?: string) => {
    await store(next, version);
    await overUdp(operator.dnsPort, ask.notify(name));
  };
}

describe("catalogs of real servers", () => {
  const zonesOf = (...origins: string[]) => origins.map((origin) => ({ origin, text: smallZone(origin) }));

  it("a catalog from BIND brings and removes members that CoreDNS serves", async () => {
    const text = smallZone("bind.catalog", ['version TXT "2"', "a.zones PTR one.bind.test."]);
    const zones = [{ origin: "bind.catalog", text }, ...zonesOf("one.bind.test", "_two.bind.test")];
    const bind = await startPrimary("bind", { zones, key, notify: [{ port: operator.dnsPort }] });
    onTestFinished(async () => void (await bind.process.kill()));
    const catalog = { allow: ["bind.test"] };
    await site.applyZone("bind.catalog", { primaries: [at(bind)], tsig: { secretName: "key" }, catalog });
    await expectServed("one.bind.test").toBe(1);
    await bind.update("bind.catalog", { add: ["b.zones PTR _two.bind.test."], remove: ["a.zones"] });
    await expectServed("_two.bind.test").toBe(1);
    await expectServed("one.bind.test").toBe(0);
    await expectServed("bind.catalog").toBe(0);
    await expectCounts("bind.catalog").toEqual({ members: 1, ready: 1, failing: 0, skipped: 0 });
  });

  it("a catalog that Knot generates does too", async () => {
    const role = "\n    catalog-role: member\n    catalog-zone: knot.catalog.";
    const edit = (text: string) =>
      `${text.replace(/domain: "one.knot.test."/, `$&${role}`)}  - domain: knot.catalog.\n    catalog-role: generate\n`;
    const zones = zonesOf("one.knot.test");
    const knot = await startPrimary("knot", { zones, key, notify: [{ port: operator.dnsPort }], config: { edit } });
    onTestFinished(async () => void (await knot.process.kill()));
    const catalog = { allow: ["knot.test"], groups: [{ name: "strict", onExpire: "withdraw" as const }] };
    await site.applyZone("knot.catalog", { primaries: [at(knot)], tsig: { secretName: "key" }, catalog });
    await expectServed("one.knot.test").toBe(1);

    // Knot takes the time in seconds for the serial.
    await expectCounts("knot.catalog").toBeDefined();
    const { serial = 0 } = await site.status("knot.catalog");
    await expect.poll(() => Date.now() / 1000).toBeGreaterThan(serial + 1);
    const file = knot.process.args[1];
    // It looks at a zone's role only when the zone is added or removed.
    writeFileSync(`${file}.zone`, smallZone("two.knot.test"));
    const two = `domain: "two.knot.test."${role}\n    catalog-group: strict\n    file: "${file}.zone"`;
    writeFileSync(file, readFileSync(file, "utf8").replace(/domain: "one.knot.test."[\s\S]*?file: .*/, two));
    await run(programPath("knotc"), ["-c", file, "reload"]);
    await expectServed("two.knot.test").toBe(1);
    await expectServed("one.knot.test").toBe(0);
    expect((await site.zones.get("two.knot.test"))?.spec).toMatchObject({ onExpire: "withdraw" });
  });
});

describe("members", () => {
  it("any name becomes a Zone", async () => {
    const long = `${"x".repeat(60)}.`.repeat(4);
    const names = [
      "0/25.odd.test",
      "a\\.b.odd.test",
      "a\\032b.odd.test",
      "caf\\233.odd.test",
      "-.odd.test",
      `${long}test`,
    ];
    const members = [...names, 'a\\"b.odd.test'];
    for (const name of members) await member(name);
    await catalogOf(
      "odd",
      members.map((name, index) => `m${index} PTR ${name}.`),
    );
    await expectCounts("odd").toEqual({ members: 7, ready: 7, failing: 0, skipped: 0 });
    for (const name of names)
      await expect
        .poll(async () => (await overUdp(replica.dnsPort, ask.soa(name))).answer.count, { message: name })
        .toBe(1);
  });

  it("those outside allow, or that clash, are skipped, and the rest counted", async () => {
    await member("good.test");
    await site.applyZone("taken", { origin: "taken.test", primaries: [at(scripted)], suspend: true });
    const names = ["good.test", "absent.test", "taken.test", "attest", "mixed.test"];
    await catalogOf(
      "mixed.test",
      names.map((name, index) => `m${index} PTR ${name}.`),
    );
    const skippedMembers = [
      "attest.: it is outside spec.catalog.allow",
      "mixed.test.: it is the catalog itself",
      "taken.test.: it clashes with Zone taken",
    ];
    await expectCounts("mixed.test").toEqual({ members: 2, ready: 1, failing: 1, skipped: 3, skippedMembers });
    await expect.poll(() => cluster.kubectl(["get", "events", "-A"])).toMatch(/MemberSkipped.*clashes with Zone taken/);
    await site.zones.delete("taken", {});
    await expectMembers("mixed.test").toEqual(["absent.test.", "good.test.", "taken.test."]);
  });

  it("a pin takes the list of members back, and a member keeps a pin of its own", async () => {
    for (const name of ["one.pinned.test", "two.pinned.test"]) await member(name, 7);
    const lines = ["one PTR one.pinned.test.", "two PTR two.pinned.test."];
    const change = await catalogOf("pinned", lines, { requiredNames: ["version"] });
    await expectCounts("pinned").toMatchObject({ members: 2, ready: 2 });
    await site.applyZone("one.pinned.test", { pin: { serial: 7 } });
    await change(lines.slice(0, 1));
    await expectMembers("pinned").toEqual(["one.pinned.test."]);
    // The counts follow the members. Until they have, those of the first version would pass for the pin's.
    await expectCounts("pinned").toMatchObject({ members: 1 });
    await site.applyZone("pinned", { pin: { serial: 1 } });
    await expectCounts("pinned").toMatchObject({ members: 2, ready: 2 });
    const pins = (await membersOf("pinned")).map(({ spec }) => (spec as ZoneSpec).pin);
    expect(pins).toEqual([{ serial: 7 }, undefined]);
  });

  it("a member that a policy refuses holds up no other", async () => {
    const apiVersion = "admissionregistration.k8s.io/v1";
    const metadata = { name: "banned" };
    const rule = { apiGroups: ["zonesync.dev"], apiVersions: ["*"], operations: ["CREATE"], resources: ["zones"] };
    const validations = [
      { expression: "object.metadata.name != 'banned.test'", reason: "Forbidden", message: "banned" },
    ];
    const binding = { policyName: "banned", validationActions: ["Deny"] };
    await cluster.apply([
      {
        apiVersion,
        kind: "ValidatingAdmissionPolicy",
        metadata,
        spec: { matchConstraints: { resourceRules: [rule] }, validations },
      },
      { apiVersion, kind: "ValidatingAdmissionPolicyBinding", metadata, spec: binding },
    ]);
    const probe = { apiVersion: "zonesync.dev/v1alpha1", kind: "Zone", metadata: { name: "banned.test" } };
    const text = JSON.stringify({ ...probe, spec: { primaries: [at(scripted)] } });
    await expect
      .poll(() => cluster.kubectl(["create", "--dry-run=server", "-f", "-"], text).catch(String))
      .toMatch(/denied/);
    await catalogOf("policed", ["a PTR banned.test.", "b PTR welcome.test."]);
    await expectCounts("policed").toMatchObject({ members: 1, skippedMembers: [expect.stringMatching(/denied/)] });
  });

  it("a group selects settings, and an edit or deletion by hand is undone", async () => {
    const groups = [
      { name: "fast", udp: true },
      { name: "full", transfer: "axfr" as const },
    ];
    const specOf = () => expect.poll(async () => (await site.zones.get("grouped.test"))?.spec);
    const lines = (...values: string[]) => ["a PTR grouped.test.", ...values.map((value) => `group.a TXT "${value}"`)];
    const change = await catalogOf("groups", lines("unknown", "full"), { catalog: { allow: ["test"], groups } });
    await specOf().toMatchObject({ transfer: "axfr", udp: false });
    await change(lines("full", "fast"));
    await specOf().toMatchObject({ transfer: "ixfr", udp: true });
    await site.applyZone("grouped.test", { udp: false, suspend: true });
    await specOf().toMatchObject({ udp: true, suspend: true });
    await site.zones.delete("grouped.test", {});
    await specOf().toMatchObject({ udp: true, suspend: false });
  });

  it("a changed label resets the member, so that it takes a lower serial", async () => {
    const zone = await member("reset.test", 50);
    const change = await catalogOf("labels", ["first PTR reset.test."]);
    await expect.poll(async () => (await site.status("reset.test")).serial).toBe(50);
    await zone.store(7, ["reset.test. 300 IN NS other.invalid."]);
    await change(["second PTR reset.test."]);
    await expect.poll(async () => (await site.status("reset.test")).serial).toBe(7);
  });

  it("a member moves to another catalog only with coo, at that one's next update, and keeps its state", async () => {
    await member("moving.test");
    const listed = "a PTR moving.test.";
    const changeOld = await catalogOf("old", [listed]);
    await expectCounts("old").toMatchObject({ ready: 1 });
    const uid = await uidOf("moving.test");
    const changeNew = await catalogOf("new", [listed]);
    await expectCounts("new").toMatchObject({ members: 0, skipped: 1 });
    await changeOld([listed, "coo.a PTR new."]);
    await expectCounts("new").toMatchObject(waiting("moving.test"));
    await changeNew([listed]);
    await expectCounts("old").toMatchObject({ skippedMembers: ["moving.test.: it has moved to the catalog new."] });
    await expectMembers("new").toEqual(["moving.test."]);

    // Each catalog now names the other, and the member stays where it is.
    await changeNew([listed, "coo.a PTR old."]);
    const annotations = async () => (await site.zones.get("moving.test"))?.metadata.annotations;
    await expect.poll(annotations).toMatchObject({ "zonesync.dev/coo": "old.", "zonesync.dev/member-label": "61" });
    await changeOld([listed, "coo.a PTR new.", "b PTR later.test."]);
    await expectCounts("old").toMatchObject({ members: 1, skipped: 1 });
    await changeOld([]);
    await expectMembers("old").toEqual([]);
    await expectMembers("new").toEqual(["moving.test."]);
    expect(await uidOf("moving.test")).toBe(uid);
  });

  it("a member that is dropped while it waits to move is handed over, and one that nobody takes is deleted", async () => {
    const [listed, unwanted] = ["a PTR dropped.test.", "b PTR unwanted.test."];
    const changeGiver = await catalogOf("giver", [listed, unwanted]);
    await expectMembers("giver").toEqual(["dropped.test.", "unwanted.test."]);
    const uid = await uidOf("dropped.test");
    await catalogOf("heir", [listed]);
    await changeGiver([listed, "coo.a PTR heir.", unwanted, "coo.b PTR heir."]);
    await expectCounts("heir").toMatchObject(waiting("dropped.test"));
    await changeGiver([]);
    await expectMembers("giver").toEqual([]);
    await expectMembers("heir").toEqual(["dropped.test."]);
    expect(await uidOf("dropped.test")).toBe(uid);
  });

  it("a coo moves nothing once its catalog is broken", async () => {
    const listed = "a PTR staying.test.";
    const changeFirst = await catalogOf("first", [listed]);
    const changeSecond = await catalogOf("second", []);
    await changeFirst([listed, "coo.a PTR second."]);
    await expect
      .poll(async () => (await site.zones.get("staying.test"))?.metadata.annotations)
      .toMatchObject({ "zonesync.dev/coo": "second." });
    await changeFirst([listed], "1");
    await expect.poll(() => site.condition("first", "Ready")).toMatchObject({ reason: "BrokenCatalog" });
    await changeSecond([listed]);
    await expectCounts("second").toMatchObject({
      skippedMembers: ["staying.test.: it clashes with Zone staying.test"],
    });
  });
});

describe("the catalog", () => {
  it("a broken one keeps its members, across a restart, until it is mended", async () => {
    const change = await catalogOf("fragile", ["a PTR a.fragile.test."]);
    await change(["b PTR b.fragile.test."], "1");
    const broken = { status: "False", reason: "BrokenCatalog", message: expect.stringMatching(/version is "1"/) };
    await expect.poll(() => site.condition("fragile", "Ready")).toMatchObject(broken);
    await operator.process.restart();
    await change(["b PTR b.fragile.test.", "c PTR b.fragile.test."]);
    await expect.poll(async () => (await site.condition("fragile", "Ready"))?.message).toMatch(/under two labels/);
    await expectMembers("fragile").toEqual(["a.fragile.test."]);
    await change(["b PTR b.fragile.test."]);
    await expectMembers("fragile").toEqual(["b.fragile.test."]);
    await expect.poll(() => site.condition("fragile", "Ready")).toMatchObject({ status: "True" });
  });

  it("edits to the spec of a broken one reach its members, each with its group, across a restart", async () => {
    const catalog = { allow: ["test"], groups: [{ name: "lab", udp: true }] };
    const lines = ["a PTR a.edited.test.", "b PTR b.edited.test.", 'group.b TXT "lab"'];
    const change = await catalogOf("edited", lines, { catalog });
    await expectMembers("edited").toHaveLength(2);
    await change([], "1");
    await expect.poll(() => site.condition("edited", "Ready")).toMatchObject({ reason: "BrokenCatalog" });
    await operator.process.restart();
    await site.applyZone("edited", { fallthrough: true });
    await expect
      .poll(async () => (await membersOf("edited")).map(({ spec }) => spec))
      .toMatchObject([
        { fallthrough: true, udp: false },
        { fallthrough: true, udp: true },
      ]);
  });

  it("the shrink guard counts lost members, whatever is added, until a transfer is forced", async () => {
    const lines = (...labels: string[]) => labels.map((label) => `${label} PTR ${label}.shrink.test.`);
    const change = await catalogOf("shrink", lines("a", "b", "c"), { maxShrinkPercent: 50 });
    await expectMembers("shrink").toHaveLength(3);
    await change(lines("a", "x", "y"));
    const refused = { reason: "ShrinkGuard", message: expect.stringMatching(/from 3 to 1 members/) };
    await expect.poll(() => site.condition("shrink", "Synced")).toMatchObject(refused);
    await expectMembers("shrink").toEqual(["a.shrink.test.", "b.shrink.test.", "c.shrink.test."]);
    await site.applyZone("shrink", {}, { annotations: { "zonesync.dev/retransfer": "meant" } });
    await expectMembers("shrink").toEqual(["a.shrink.test.", "x.shrink.test.", "y.shrink.test."]);
  });

  it("deleting it deletes its members and their data, with no garbage collector", async () => {
    await member("a.doomed.test");
    await catalogOf("doomed", ["a PTR a.doomed.test."]);
    await expectServed("a.doomed.test").toBe(1);
    await site.zones.delete("doomed", {});
    await expectMembers("doomed").toEqual([]);
    await expect.poll(() => site.stored("a.doomed.test")).toEqual([]);
    await expectServed("a.doomed.test").toBe(0);
  });

  it("deleted while the operator is down, it loses its members, unless they were orphaned", async () => {
    for (const name of ["orphaning", "unseen"]) {
      await catalogOf(name, [`a PTR a.${name}.test.`]);
      await expectMembers(name).toHaveLength(1);
    }
    await operator.process.stop();
    await cluster.kubectl(["delete", "zone", "orphaning", "--cascade=orphan", "--wait=false"]);
    await site.zones.delete("unseen", {});
    await operator.process.start();
    await expectMembers("unseen").toEqual([]);
    await catalogOf("afterwards", []);
    expect(await membersOf("orphaning")).toHaveLength(1);
  });

  it("its members follow it to another operator", async () => {
    await member("a.sharded.test");
    await catalogOf("sharded", ["a PTR a.sharded.test."], {}, { labels: { shard: "a" } });
    await expectCounts("sharded").toMatchObject({ ready: 1 });
    const other = await Site.create(cluster);
    onTestFinished(() => other.stop());
    await other.startOperator({ args: ["--zone-selector", "shard=b"] });
    await site.applyZone("sharded", {}, { labels: { shard: "b" } });
    await expect.poll(() => other.stored("a.sharded.test")).toHaveLength(1);
  });
});

it.each(["catalog", "hub-and-edge"])("the API server accepts each Zone of examples/%s.yaml", async (name) => {
  const file = join(import.meta.dirname, "../../examples", `${name}.yaml`);
  for (const zone of parseAllDocuments(readFileSync(file, "utf8")))
    expect(await cluster.kubectl(["create", "--dry-run=server", "-f", "-"], zone.toString())).toMatch(/created/);
});

it("a webhook that forces a field and stamps each write gets one write for each thing that is new", async () => {
  const name = "forced.test";
  const writes = async () => (await site.zones.get(name))?.metadata.annotations?.stamp;
  const { certFile, keyFile } = cluster.credentials;
  const webhook = createServer({ cert: readFileSync(certFile), key: readFileSync(keyFile) }, async (request, reply) => {
    const { uid, oldObject } = ((await json(request)) as { request: { uid: string; oldObject?: Zone } }).request;
    // Counted in the object, since a write that meets a conflict passes here too.
    const stamp = Number(oldObject?.metadata.annotations?.stamp ?? 0) + 1;
    const patch = [
      { op: "add", path: "/spec/historyLimit", value: 1 },
      { op: "add", path: "/metadata/annotations/stamp", value: `${stamp}` },
    ];
    const response = { uid, allowed: true, patchType: "JSONPatch", patch: btoa(JSON.stringify(patch)) };
    reply.end(JSON.stringify({ apiVersion: "admission.k8s.io/v1", kind: "AdmissionReview", response }));
  });
  const port = await freePort();
  await once(webhook.listen(port, "127.0.0.1"), "listening");
  onTestFinished(async () => {
    await cluster.kubectl(["delete", "mutatingwebhookconfiguration", "force"]);
    webhook.close().closeAllConnections();
  });
  const labels = { "zonesync.dev/catalog": "forcing.test" };
  await cluster.apply({
    apiVersion: "admissionregistration.k8s.io/v1",
    kind: "MutatingWebhookConfiguration",
    metadata: { name: "force" },
    webhooks: [
      {
        name: "force.example.com",
        clientConfig: { url: `https://127.0.0.1:${port}`, caBundle: readFileSync(certFile, "base64") },
        rules: [
          { apiGroups: ["zonesync.dev"], apiVersions: ["*"], operations: ["CREATE", "UPDATE"], resources: ["zones"] },
        ],
        objectSelector: { matchLabels: labels },
        admissionReviewVersions: ["v1"],
        sideEffects: "None",
      },
    ],
  });
  const metadata = { name: "probe.test", labels, annotations: { a: "" } };
  const probe = JSON.stringify({
    apiVersion: "zonesync.dev/v1alpha1",
    kind: "Zone",
    metadata,
    spec: { primaries: [at(scripted)] },
  });
  await expect
    .poll(() => cluster.kubectl(["create", "--dry-run=server", "-o", "json", "-f", "-"], probe))
    .toContain("stamp");

  await Promise.all([member(name), member("later.test")]);
  const change = await catalogOf("forcing.test", [`a PTR ${name}.`]);
  await expect.poll(() => cluster.kubectl(["describe", "zone", name])).toMatch(/MemberAltered .* webhook/);
  await change([`a PTR ${name}.`, "b PTR later.test."]);
  await expectCounts("forcing.test").toMatchObject({ members: 2, ready: 2 });
  expect(await writes()).toBe("1");
  await site.applyZone("forcing.test", { udp: true });
  await expect.poll(async () => (await site.zones.get(name))?.spec).toMatchObject({ udp: true, historyLimit: 1 });
  expect(await writes()).toBe("2");
});
