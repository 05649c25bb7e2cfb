// What a cluster's owners put in the way of writes, on a real API server: policies, quotas and webhooks.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { json } from "node:stream/consumers";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { REQUEST } from "../../src/api/zone.ts";
import type { ConfigMap } from "../../src/kube/types.ts";
import { freePort } from "../support/ports.ts";
import { lookUp, useSites } from "../support/site-fixture.ts";
import { generateZone, smallZone } from "../support/zones.ts";
import { at, type Daemon, type Site } from "../support/zonesync.ts";

const sites = useSites();
const ADMISSION = "admissionregistration.k8s.io/v1";
let site: Site;
let operator: Daemon;
let replica: Daemon;

beforeAll(async () => {
  site = await sites.site();
  // With this grace, a part that goes during a test went at once.
  const args = ["--grace-seconds", 600];
  [operator, replica] = await Promise.all([site.startOperator({ args }), site.startStandalone()]);
});

const parts = async (zone: string) =>
  (await site.stored(zone)).map(({ metadata }) => metadata.name).filter((name) => name.startsWith("part-"));
const synced = async (zone: string) => (await site.condition(zone, "Synced"))?.message;
const objectSelector = (zone: string) => ({ matchLabels: { "zonesync.dev/zone": zone } });
const rules = (...operations: string[]) => [
  { apiGroups: [""], apiVersions: ["v1"], resources: ["configmaps"], operations },
];

async function start(origin: string, text: string) {
  const primary = await sites.primary("bind", { notify: [{ port: operator.dnsPort }], zones: [{ origin, text }] });
  await site.applyZone(origin, { primaries: [at(primary)] });
  return primary;
}

async function follow(origin: string, text: string) {
  const primary = await start(origin, text);
  await expect.poll(() => site.status(origin)).toMatchObject({ serial: 1 });
  return primary;
}

/** Admission takes a moment to learn of a change. This tries a write that changes nothing. */
function tryWrite(zone: string): Promise<string> {
  const metadata = { name: `zone-${zone}`, namespace: site.namespace, labels: objectSelector(zone).matchLabels };
  const object = JSON.stringify({ apiVersion: "v1", kind: "ConfigMap", metadata, data: { zone: "a" } });
  return site.cluster.kubectl(["apply", "--dry-run=server", "-o=json", "-f-"], object).catch(String);
}

/** Passes each write of a zone's ConfigMaps to `review`, and gives the function that ends that. */
async function webhook(zone: string, review: (object: ConfigMap) => object) {
  const { certFile, keyFile } = site.cluster.credentials;
  let calls = 0;
  const server = createServer({ cert: readFileSync(certFile), key: readFileSync(keyFile) }, async (incoming, reply) => {
    const { request, ...rest } = (await json(incoming)) as { request: { uid: string; object: ConfigMap } };
    calls++;
    reply.setHeader("Content-Type", "application/json");
    reply.end(JSON.stringify({ ...rest, response: { uid: request.uid, allowed: true, ...review(request.object) } }));
  });
  const port = await freePort();
  await once(server.listen(port, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const clientConfig = { url: `https://127.0.0.1:${port}`, caBundle: readFileSync(certFile, "base64") };
  const hook = { name: "check.example.com", admissionReviewVersions: ["v1"], sideEffects: "None", clientConfig };
  await site.cluster.apply({
    ...{ apiVersion: ADMISSION, kind: "MutatingWebhookConfiguration", metadata: { name: zone } },
    webhooks: [{ ...hook, objectSelector: objectSelector(zone), rules: rules("CREATE", "UPDATE") }],
  });
  await expect.poll(() => tryWrite(zone).then(() => calls)).toBeGreaterThan(0);
  return () => site.cluster.kubectl(["delete", "mutatingwebhookconfiguration", zone]);
}

test("a policy that refuses updates is named, and leaves no part of the new version behind", async () => {
  const name = "policy.test";
  const primary = await follow(name, generateZone(name, 12_000));
  const before = await parts(name);
  const matchConstraints = { objectSelector: objectSelector(name), resourceRules: rules("UPDATE") };
  const common = { apiVersion: ADMISSION, metadata: { name: "frozen" } };
  await site.cluster.apply([
    {
      ...common,
      kind: "ValidatingAdmissionPolicy",
      spec: { matchConstraints, validations: [{ expression: "false" }] },
    },
    {
      ...common,
      kind: "ValidatingAdmissionPolicyBinding",
      spec: { policyName: "frozen", validationActions: ["Deny"] },
    },
  ]);
  await expect.poll(() => tryWrite(name)).toContain("frozen");
  await primary.replace(name, generateZone(name, 12_000, { serial: 2, seed: 2 }));
  await expect.poll(() => synced(name)).toContain("ValidatingAdmissionPolicy 'frozen'");
  await expect.poll(() => parts(name)).toEqual(before);
  await site.cluster.kubectl(["delete", "validatingadmissionpolicybinding", "frozen"]);
  await expect.poll(() => site.status(name)).toMatchObject({ serial: 2 });
});

test("a webhook that denies all but the head costs the history, and not the zone", async () => {
  const name = "denied.test";
  const primary = await follow(name, smallZone(name));
  await webhook(name, ({ metadata }) => ({ allowed: metadata.name === `zone-${name}` }));
  await primary.update(name, { add: ["www A 192.0.2.1"] });
  await expect.poll(() => lookUp(replica, `www.${name}`)).toEqual(["192.0.2.1"]);
  await expect
    .poll(() => site.cluster.kubectl(["describe", "zone", name]))
    .toMatch(/HistoryNotKept .* 400 .*check\.example\.com/);
});

test("a webhook that alters the head is noticed, and the head is mended once it has gone", async () => {
  const name = "altered.test";
  const primary = await follow(name, smallZone(name));
  const remove = await webhook(name, ({ data }) => {
    const patch = data?.zone ? [{ op: "add", path: "/data/zone", value: data.zone.trim() }] : [];
    return { patchType: "JSONPatch", patch: Buffer.from(JSON.stringify(patch)).toString("base64") };
  });
  await primary.update(name, { add: ["www A 192.0.2.1"] });
  await expect
    .poll(() => site.condition(name, "Ready"))
    .toMatchObject({ status: "False", reason: "StoreDamaged", message: expect.stringContaining("mutating webhooks") });
  expect(await lookUp(replica, `ns.${name}`)).toEqual(["127.0.0.1"]);
  await remove();
  await expect.poll(() => site.condition(name, "Ready")).toMatchObject({ status: "True" });
  expect(await lookUp(await site.startStandalone(), `www.${name}`)).toEqual(["192.0.2.1"]);
});

test("a zone that is too large for a quota leaves the room to another zone", async () => {
  const [other, large] = ["other.test", "large.test"];
  const [primary] = await Promise.all([
    follow(other, generateZone(other, 5000)),
    site.cluster.startController("resourcequota"),
  ]);
  const hard = { configmaps: (await site.configMaps.list({ metadataOnly: true })).items.length + 8 };
  const metadata = { name: "few", namespace: site.namespace };
  await site.cluster.apply({ apiVersion: "v1", kind: "ResourceQuota", metadata, spec: { hard } });
  const used = () => site.cluster.kubectl(["-n", site.namespace, "get", "quota", "few", "-o=jsonpath={.status.used}"]);
  await expect.poll(used).toContain("configmaps");

  await start(large, generateZone(large, 20_000));
  await expect.poll(() => synced(large)).toContain("exceeded quota: few");
  await expect.poll(() => site.stored(large)).toEqual([]);
  await primary.update(other, { add: ["www A 192.0.2.1"] });
  await expect.poll(() => lookUp(replica, `www.${other}`)).toEqual(["192.0.2.1"]);

  await site.cluster.kubectl(["-n", site.namespace, "delete", "quota", "few"]);
  await site.applyZone(large, {}, { annotations: { [REQUEST.reconcile]: "now" } });
  await expect.poll(() => site.status(large)).toMatchObject({ records: 20_000 });
});
