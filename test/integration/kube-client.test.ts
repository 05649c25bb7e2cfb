import { copyFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { rootCertificates } from "node:tls";
import { describe, expect, onTestFinished, test } from "vitest";
import { connect } from "../../src/kube/client.ts";
import { EventRecorder } from "../../src/kube/events.ts";
import { REQUESTS_PER_LANE } from "../../src/kube/lane.ts";
import { CONFIG_MAPS, EVENTS, type KubeEvent, LEASES, SECRETS, type Secret } from "../../src/kube/types.ts";
import { startApiProxy } from "../support/api-proxy.ts";
import { certify } from "../support/authority.ts";
import { clientFor, installWidgets, quiet, useCluster, WIDGETS, type Widget } from "../support/kube-fixture.ts";
import { tempDir } from "../support/process.ts";

const setUp = useCluster();

describe("objects", () => {
  test("a write or delete from a stale version is refused", async () => {
    const { direct } = await setUp();
    const first = await direct.create({ metadata: { name: "a" }, data: { v: "1" } });
    const second = await direct.replace({ metadata: first, data: { v: "2" } });
    await expect(direct.replace({ metadata: first })).rejects.toMatchObject({ status: 409, reason: "Conflict" });
    await expect(direct.delete("a", { resourceVersion: first.resourceVersion })).rejects.toMatchObject({ status: 409 });
    expect(await direct.get("a")).toEqual({ apiVersion: "v1", kind: "ConfigMap", metadata: second, data: { v: "2" } });
    expect((await direct.patch("a", { data: { v: null, w: "3" } })).data).toEqual({ w: "3" });
    await direct.delete("a", { uid: first.uid });
    await direct.delete("a");
    expect(await direct.get("a")).toBeUndefined();
  });

  test("a long list comes in pages, and all requests share one connection", async () => {
    const { proxied, proxy } = await setUp();
    for (let n = 0; n < 70; n++) {
      await proxied.create({ metadata: { name: `m${n}`, labels: { keep: String(n >= 10) } }, data: { v: "1" } });
    }
    expect((await proxied.list({ labelSelector: "keep=true" })).items).toHaveLength(60);
    expect(proxy.requests.filter(({ url }) => url.includes("continue="))).toHaveLength(1);
    const { items } = await proxied.list({ fieldSelector: "metadata.name=m3", metadataOnly: true });
    expect(items).toEqual([{ apiVersion: "v1", kind: "ConfigMap", metadata: expect.objectContaining({ name: "m3" }) }]);
    expect(proxy.connections).toBe(1);
  });

  test("status is replaced whole, and never on a successor of the same name", async () => {
    const { admin, cluster } = await setUp();
    await installWidgets(cluster);
    const widgets = admin.resource<Widget>(WIDGETS);
    const { uid = "" } = await widgets.create({ metadata: { name: "w" } });
    await widgets.setStatus("w", uid, { size: 1, note: "old" });
    await widgets.setStatus("w", uid, { size: 2 });
    expect((await widgets.get("w"))?.status).toEqual({ size: 2 });
    await expect(widgets.setStatus("w", uid, { size: "big" })).rejects.toThrow(/422 Invalid: status.size/);

    await widgets.delete("w");
    await widgets.setStatus("w", uid, { size: 3 });
    await widgets.create({ metadata: { name: "w" } });
    await widgets.setStatus("w", uid, { size: 4 });
    expect(await widgets.get("w")).not.toHaveProperty("status");
  });
});

describe("failures", () => {
  test("a refusal names the request and the remedy", async () => {
    const { admin, cluster, namespace } = await setUp();
    const missing = admin.resource({ apiVersion: "absent.example/v1", kind: "Gadget", plural: "gadgets" });
    await expect(missing.get("a")).rejects.toThrow(/GET \/apis\/absent.example\/v1\/gadgets\/a .*install its CRD/);
    const stranger = await clientFor(cluster.kubeconfigFor({ user: { token: "wrong" } }));
    await expect(stranger.resource(SECRETS, namespace).list()).rejects.toThrow(/401.*renew the credentials/);
    const nobody = await clientFor(cluster.kubeconfigFor({ user: { token: cluster.credentials.token, as: "nobody" } }));
    await expect(nobody.resource(SECRETS, namespace).list()).rejects.toThrow(/403.*cannot list.*check the Role/);
  });

  test("an error never repeats what was sent", async () => {
    const { admin, namespace } = await setUp();
    const secrets = admin.resource<Secret>(SECRETS, namespace);
    await secrets.create({ metadata: { name: "key" } });
    const error = await secrets.patch("key", { stringData: { secret: "hunter2" }, data: 1 }).catch((thrown) => thrown);
    expect(error).toMatchObject({ status: 422, message: expect.not.stringContaining("hunter2") });
  });

  test("a name cannot lead to another path", async () => {
    const { proxied, proxy } = await setUp();
    for (const name of ["", "..", "../secrets/key"]) await expect(proxied.get(name)).rejects.toThrow(RangeError);
    expect(proxy.requests).toEqual([]);
  });

  test("429 and a dead kept connection are retried, but not for ever", async () => {
    const { proxied, proxy } = await setUp();
    proxy.inject("post", 429, 2);
    await proxied.create({ metadata: { name: "a" } });
    proxy.inject("get", "reset");
    expect(await proxied.get("a")).toBeDefined();
    proxy.inject("get", 429, 10);
    await expect(proxied.get("a")).rejects.toMatchObject({ status: 429 });
    expect(proxy.pendingFaults).toBe(6);
  });

  test("Retry-After holds back every request of that kind, and no other", async () => {
    const { client, namespace, proxied, proxy } = await setUp();
    proxy.inject("get", { retryAfter: 1 });
    const startedAt = performance.now();
    await proxied.get("a");
    expect(performance.now() - startedAt).toBeGreaterThanOrEqual(1000);
    proxy.inject("get", { retryAfter: 120 });
    proxy.requests.length = 0;
    for (const name of ["a", "b"]) await expect(proxied.get(name)).rejects.toMatchObject({ status: 429 });
    await client.resource(LEASES, namespace).get("lease");
    expect(proxy.requests.map(({ url }) => url.split("/").at(-1))).toEqual(["a", "lease"]);
  });

  test("requests of one kind share a few connections, and hold up neither a Lease nor a list", async () => {
    const { client, namespace, proxied, proxy } = await setUp();
    proxy.inject("get", "hang", REQUESTS_PER_LANE);
    const stop = new AbortController();
    const hung = Array.from({ length: REQUESTS_PER_LANE }, () => proxied.get("a", stop.signal).catch(() => {}));
    await expect.poll(() => proxy.pendingFaults).toBe(0);
    const waiting = Array.from({ length: 200 }, () => proxied.get("a"));
    await client.resource(LEASES, namespace).get("lease");
    await proxied.list();
    expect(proxy.requests).toHaveLength(REQUESTS_PER_LANE + 2);
    stop.abort();
    await Promise.all([...hung, ...waiting]);
    expect(proxy.connections).toBeLessThanOrEqual(2 * REQUESTS_PER_LANE + 1);
  });

  test("a hung request ends at its deadline, on its signal, or when the client closes", async () => {
    const { client, proxied, proxy } = await setUp({ timeoutMs: 1000 });
    proxy.inject("get", "hang", 3);
    await expect(proxied.get("a")).rejects.toMatchObject({ status: 0, reason: "Timeout" });
    await expect(proxied.get("a", AbortSignal.timeout(20))).rejects.toMatchObject({ name: "TimeoutError" });
    const cutShort = proxied.get("a");
    client.close();
    await expect(cutShort).rejects.toMatchObject({ status: 0, reason: "Closed" });
  });

  test("in a pod, a new CA is picked up", async () => {
    const { cluster, namespace } = await setUp();
    const serviceAccountDir = tempDir();
    writeFileSync(join(serviceAccountDir, "token"), `${cluster.credentials.token}\n`);
    writeFileSync(join(serviceAccountDir, "ca.crt"), rootCertificates.join("\n"));
    const env = { HOME: tempDir(), KUBERNETES_SERVICE_HOST: "127.0.0.1", KUBERNETES_SERVICE_PORT: `${cluster.port}` };
    const client = await connect({ env, serviceAccountDir });
    onTestFinished(() => client.close());
    const maps = client.resource(CONFIG_MAPS, namespace);
    await expect(maps.list()).rejects.toThrow(/certificate/);
    copyFileSync(cluster.credentials.certFile, join(serviceAccountDir, "ca.crt"));
    expect((await maps.list()).items).toEqual([]);
  });
});

describe.each([false, true])("a client with light: %s", (light) => {
  test("trusts an intermediate that stands alone in the CA file, as kubectl does, and not its sibling", async () => {
    const { cluster, namespace } = await setUp();
    const root = await certify("root");
    const [issuer, sibling] = await Promise.all([certify("issuer", root, true), certify("sibling", root, true)]);
    const proxy = await startApiProxy(cluster, await certify("api.test", issuer));
    onTestFinished(() => proxy.stop());
    const trusting = (file: string) =>
      cluster.kubeconfigFor({
        port: proxy.port,
        cluster: { "certificate-authority": file, "tls-server-name": "api.test" },
      });
    const list = async (file: string) =>
      (await clientFor(trusting(file), { light })).resource(CONFIG_MAPS, namespace).list();

    expect(await cluster.kubectl(["--kubeconfig", trusting(issuer.certFile), "get", "--raw", "/readyz"])).toBe("ok");
    expect((await list(issuer.certFile)).items).toEqual([]);
    await expect(list(sibling.certFile)).rejects.toThrow(/certificate/);
  });

  test("takes a rotated token at the first 401", async () => {
    const { cluster, namespace } = await setUp();
    const tokenFile = join(tempDir(), "token");
    writeFileSync(tokenFile, "expired");
    const client = await clientFor(cluster.kubeconfigFor({ user: { tokenFile } }), { light });
    const maps = client.resource(CONFIG_MAPS, namespace);
    await expect(maps.list()).rejects.toMatchObject({ status: 401 });
    writeFileSync(tokenFile, `${cluster.credentials.token}\n`);
    expect((await maps.list()).items).toEqual([]);
  });

  test("gets, lists in pages and watches one and the same plain object", async () => {
    const { proxied, direct } = await setUp({ light });
    const { resourceVersion } = await proxied.list();
    for (let n = 0; n < 51; n++) await direct.create({ metadata: { name: `m${n}`, labels: { n: `${n}` } } });
    const watch = proxied.watch({}, resourceVersion, 30_000);
    const { object } = (await watch.next()).value;
    await watch.return(undefined);
    expect(await proxied.get("m0")).toStrictEqual(object);
    expect((await proxied.list({ labelSelector: "n=0" })).items).toStrictEqual([object]);
    expect([(await proxied.list()).items.length, await proxied.get("absent")]).toEqual([51, undefined]);
  });
});

describe("events", () => {
  test("repeats are counted in one Event, which kubectl describe shows for a cluster-scoped object", async () => {
    const { admin, cluster } = await setUp();
    await installWidgets(cluster);
    const widget = { ...WIDGETS, metadata: await admin.resource(WIDGETS).create({ metadata: { name: "noisy" } }) };
    const recorder = new EventRecorder(admin, { component: "test", log: quiet });
    const repeat = () => {
      recorder.record(widget, "Warning", "Refused", "the primary said no");
      return recorder.flush();
    };
    await Promise.all([repeat(), repeat(), repeat()]);
    expect(await cluster.kubectl(["describe", "widget", "noisy"])).toMatch(/Warning +Refused .*x3 .*primary said no/);

    await cluster.kubectl(["delete", "events", "--all"]);
    await repeat();
    expect((await admin.resource<KubeEvent>(EVENTS, "default").list()).items).toMatchObject([{ count: 4 }]);
  });

  test("one object's flood hides neither its warnings nor other objects, and there is a limit for all", async () => {
    const { admin, namespace } = await setUp();
    const limits = { perObject: { burst: 2, perSecond: 0 }, overall: { burst: 3, perSecond: 0 } };
    const recorder = new EventRecorder(admin, { component: "test", log: quiet, ...limits });
    const object = (name: string) => ({ ...CONFIG_MAPS, metadata: { name, namespace } });
    for (let n = 0; n < 50; n++) recorder.record(object("a"), "Normal", "Changed", `a${n}`);
    recorder.record(object("a"), "Warning", "Failed", "a failed");
    for (const name of ["b", "c"]) recorder.record(object(name), "Normal", "Changed", name);
    await recorder.flush();
    const { items } = await admin.resource<KubeEvent>(EVENTS, namespace).list();
    expect(items.map(({ message }) => message).sort()).toEqual(["a failed", "a0", "a1", "b"]);
  });
});
