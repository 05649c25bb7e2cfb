import { randomUUID } from "node:crypto";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { conditionOf, type ZoneStatus } from "../../src/api/status.ts";
import { SEARCH_DOMAIN } from "../support/node/settings.ts";
import { absolute, smallZone } from "../support/zones.ts";
import { Release } from "./release.ts";
import { openTarget, type Target } from "./target.ts";
import { serverFiles, World } from "./world.ts";

const STEP = { timeout: 600_000 };
/** Enough for a stock kubelet and cluster DNS to load a change. */
const PATIENTLY = { timeout: 240_000, interval: 500 };
const DNS_CONFIG_MAPS = ["coredns", "coredns-custom", "rke2-coredns-rke2-coredns", "kube-dns"];
const CRD = "zones.zonesync.dev";

let target: Target;
let world: World;
let release: Release;
let originalConfig: string;
let servers: { outside: string; child: string; notify: string };
let failed = false;

const outsideName = () => absolute(target.outsideName ?? "www.outside.example");
const kubectl = (...args: string[]) => target.kubectl(args);
const status = async (name: string): Promise<ZoneStatus> =>
  JSON.parse(await kubectl("get", "zone", name, "-o=json")).status;
const untilReady = (...names: string[]) =>
  kubectl("wait", "--for=condition=Ready", "--timeout=180s", ...names.map((name) => `zone/${name}`));
const zoneNames = () => kubectl("get", "zones", "-o=jsonpath={.items[*].metadata.name}");
const secondsSince = (start: number, end = Date.now()) => ((end - start) / 1000).toFixed(1);
const transfers = async () =>
  (await Promise.all(["primary", "outside"].map((name) => world.log(name)))).join().match(/"[AI]XFR /g);

/** Every place where any platform keeps it. */
async function clusterDnsConfig(): Promise<string> {
  const output =
    '-o=go-template={{range .items}}{{.metadata.name}} {{.metadata.annotations}} {{.data}}{{"\\n"}}{{end}}';
  return await kubectl("-n", "kube-system", "get", "configmap", ...DNS_CONFIG_MAPS, "--ignore-not-found", output);
}

const OWNERS_RULES = `    hosts {
       192.0.2.71 pinned.moved.example
       fallthrough
    }
    rewrite name db.moved.example www.moved.example
    acl secret.moved.example {
       block
    }
`;
const stubForward = (zone: string) => `    forward ${zone} ${servers.child}\n`;
const stubBlock = (rules: string) => `moved.example:53 {\n${rules}${stubForward(".")}}\n`;

async function editCorefile(change: (text: string) => string): Promise<void> {
  const { metadata, data } = JSON.parse(await kubectl("-n", "kube-system", "get", "configmap/coredns", "-o=json"));
  const patch = { metadata: { resourceVersion: metadata.resourceVersion }, data: { Corefile: change(data.Corefile) } };
  await kubectl("-n", "kube-system", "patch", "configmap/coredns", "--type=merge", `--patch=${JSON.stringify(patch)}`);
}

function primaryZones(serial: number): Record<string, string> {
  const corp = [
    `www A 192.0.2.${serial}`,
    "child NS ns.child",
    `ns.child A ${servers.child}`,
    "to-zone CNAME www.listed.example.",
    "to-service CNAME kubernetes.default.svc.cluster.local.",
    `to-outside CNAME ${outsideName()}`,
  ];
  const zones = {
    "corp.example": smallZone("corp.example", corp, { serial }),
    "split.example": smallZone("split.example", ["inner A 192.0.2.30"]),
    "10.in-addr.arpa": smallZone("10.in-addr.arpa", ["3.2.1 PTR printer.corp.example."]),
  };
  return serverFiles(zones, servers.notify);
}

beforeAll(async () => {
  target = await openTarget();
  const hadCrd = (await kubectl("get", "crd", CRD, "--ignore-not-found", "-o=name")) !== "";
  if (hadCrd) throw new Error(`this cluster already has the CRD ${CRD}, and the test would delete its Zones`);
  const suffix = randomUUID().slice(0, 8);
  world = new World(target, `zonesync-world-${suffix}`);
  release = new Release(target, `zonesync-${suffix}`);
  for (const { namespace } of [world, release]) await kubectl("create", "namespace", namespace);
  await kubectl("label", "namespace", release.namespace, "pod-security.kubernetes.io/enforce=restricted");
  await kubectl("-n", world.namespace, "wait", "--for=create", "serviceaccount/default");

  const outside = {
    "outside.example": smallZone("outside.example", ["www A 192.0.2.40"]),
    "split.example": smallZone("split.example", ["outer A 192.0.2.31"]),
    "listed.example": smallZone("listed.example", ["www A 192.0.2.20"]),
    [SEARCH_DOMAIN]: smallZone(SEARCH_DOMAIN, ["wiki A 192.0.2.41"]),
  };
  const child = {
    "child.corp.example": smallZone("child.corp.example", ["www A 192.0.2.50"]),
    "quick.example": smallZone("quick.example", ["www A 192.0.2.60"]),
    "moved.example": smallZone(
      "moved.example",
      ["www", "pinned", "db", "secret"].map((name) => `${name} A 192.0.2.70`),
    ),
  };
  const started = await Promise.all([
    world.startServer("outside", serverFiles(outside), target.nodeResolver),
    world.startServer("child", serverFiles(child)),
    world.startClient(),
  ]);
  servers = { outside: started[0].service, child: started[1].service, notify: "" };
  if (target.nodeResolver) {
    // Someone has worked on this Corefile.
    const rules = `    log moved.example\n${OWNERS_RULES}`;
    await editCorefile((text) => text.replace("    errors\n", `    errors\n${rules}`) + stubBlock(rules));
  }
  originalConfig = await clusterDnsConfig();
}, 900_000);

afterAll(async () => {
  try {
    if (failed) console.error(await release.diagnosis());
    if (release && !target.nodeResolver) {
      await release.uninstall();
      await kubectl("delete", "--ignore-not-found", `crd/${CRD}`, `ns/${world.namespace}`, `ns/${release.namespace}`);
    }
  } finally {
    await target?.stop();
  }
}, 600_000);

// These are the steps of one story, so there is no point in going on after a failure.
beforeEach(({ onTestFailed }) => {
  if (failed) throw new Error("an earlier step failed");
  onTestFailed(() => {
    failed = true;
  });
});

const listed = (...names: string[]) =>
  names.map((name) => ({ name, spec: { primaries: [{ address: servers.outside }] } }));

test("the image runs as a user, and has no development dependencies", STEP, async () => {
  const script =
    'console.log(process.getuid(), ...["zod", "typescript"].map((name) => fs.existsSync("node_modules/" + name)))';
  expect(await kubectl("-n", world.namespace, "exec", "client", "--", "node", "-e", script)).toBe("65532 true false\n");
});

test("a first install with a wrong image is undone, and leaves only the CRD", STEP, async () => {
  await expect(release.deployWrongImage()).rejects.toThrow("has been uninstalled");
  const kinds = "deployments,jobs,secrets,clusterroles";
  expect(await kubectl("-n", release.namespace, "get", kinds, "-o=name")).not.toMatch(/wrong|zonesync/);
  expect(await kubectl("get", "crd", CRD, "-o=name")).toContain(CRD);
});

test("an install under another name brings restricted pods, and a rollback takes back a Zone", STEP, async () => {
  await release.deploy(servers.outside, {});
  await release.deploy(servers.outside, { zones: listed("dropped.example") });
  expect(await zoneNames()).toBe("dropped.example");
  expect(await kubectl("-n", release.namespace, "get", "events")).not.toContain("job/zonesync-uninstall");
  await release.rollback(1);
  await expect.poll(zoneNames, PATIENTLY).toBe("");
});

test("a pod resolves a Zone from the values, once it is Ready", STEP, async () => {
  await release.deploy(servers.outside, { zones: listed("listed.example", "dropped.example") });
  const installedAt = Date.now();
  await untilReady("listed.example");
  console.log(`the first zone was ready ${secondsSince(installedAt)} s after Helm returned`);
  expect(await world.lookupOften("www.listed.example.")).toBe("192.0.2.20");
  await expect.poll(async () => (await status("listed.example")).replicas?.map(({ serial }) => serial)).toEqual([1, 1]);
});

test("a pod resolves an applied Zone at the first try, once it is Ready", STEP, async () => {
  servers.notify = await kubectl(
    "-n",
    release.namespace,
    "get",
    "service/zonesync-notify",
    "-o=jsonpath={.spec.clusterIP}",
  );
  const { pod } = await world.startServer("primary", primaryZones(1));
  // Cluster DNS caches this denial, until the reload that adds the zone.
  expect(await world.lookup("www.corp.example")).not.toBe("192.0.2.1");
  const items = ["corp.example", "split.example", "10.in-addr.arpa"].map((name) => ({
    apiVersion: "zonesync.dev/v1alpha1",
    kind: "Zone",
    metadata: { name },
    spec: { primaries: [{ address: pod }], fallthrough: name === "split.example" },
  }));
  await target.kubectl(["apply", "-f", "-"], JSON.stringify({ apiVersion: "v1", kind: "List", items }));
  await untilReady("corp.example", "split.example", "10.in-addr.arpa");
  expect(await world.lookupOften("www.corp.example.")).toBe("192.0.2.1");
  expect(await world.lookupOften("inner.split.example.")).toBe("192.0.2.30");
  expect(await world.lookup("www.corp.example")).toBe("192.0.2.1");
  expect(conditionOf(await status("corp.example"), "ClusterDNS")?.message).toContain("Every replica");
});

test("a zone comes and goes by annotations on the pods of cluster DNS", STEP, async () => {
  const annotations = () =>
    kubectl(
      "-n",
      "kube-system",
      "get",
      "pods",
      "-l",
      "k8s-app=kube-dns",
      "-o=jsonpath={.items[*].metadata.annotations}",
    );
  // Its address tells which zones cluster DNS forwards.
  const [, revision, marker] = /(127\.\S+) (zs-\S+)/.exec(await clusterDnsConfig()) ?? [];
  const spec = { primaries: [{ address: servers.child }] };
  const zone = { apiVersion: "zonesync.dev/v1alpha1", kind: "Zone", metadata: { name: "quick.example" }, spec };
  for (let round = 0; round < Number(process.env.ZONESYNC_E2E_ROUNDS ?? 1); round++) {
    const [before, appliedAt] = [await annotations(), Date.now()];
    await target.kubectl(["apply", "-f", "-"], JSON.stringify(zone));
    const came = secondsSince(appliedAt, await world.timeOfResult("www.quick.example", "192.0.2.60"));
    expect(await annotations()).not.toBe(before);
    const deletedAt = Date.now();
    await kubectl("delete", "zone/quick.example");
    const went = secondsSince(deletedAt, await world.timeOfResult(marker, revision));
    await expect.poll(() => world.lookupOften("www.quick.example."), PATIENTLY).toBe("ENOTFOUND");
    console.log(`a pod had the zone ${came} s after kubectl apply; it left cluster DNS ${went} s after kubectl delete`);
  }
});

test("a zone moves from a stub block to a Zone, and no answer fails or changes", STEP, async ({ skip }) => {
  skip(!target.nodeResolver, "it rewrites the Corefile, which it does only on a node of its own");
  const reason = async () => conditionOf(await status("moved.example"), "ClusterDNS")?.reason;
  const finish = await world.startQueries({
    "www.moved.example": ["192.0.2.70"],
    "pinned.moved.example": ["192.0.2.71"],
    "db.moved.example": ["192.0.2.70"],
    "secret.moved.example": ["EREFUSED"],
    "missing.moved.example": ["ENOTFOUND"],
  });
  const spec = { primaries: [{ address: servers.child }] };
  const zone = { apiVersion: "zonesync.dev/v1alpha1", kind: "Zone", metadata: { name: "moved.example" }, spec };
  await target.kubectl(["apply", "-f", "-"], JSON.stringify(zone));
  await expect.poll(reason, PATIENTLY).toBe("Conflict");

  // As docs/migration.md says: one edit turns the block into a line.
  const stub = stubBlock(`    log moved.example\n${OWNERS_RULES}`);
  const line = stubForward("moved.example");
  await editCorefile((text) => text.replace(stub, "").replace("    forward . /etc", `${line}$&`));
  await expect.poll(reason, PATIENTLY).toBe("Wired");
  const count = async (log: Promise<string>) => (await log).match(/"A IN www\.moved\.example/g)?.length ?? 0;
  const ownersLog = () => kubectl("-n", "kube-system", "logs", "-l", "k8s-app=kube-dns", "--tail=-1");
  const [asked, logged] = [await count(world.log("child")), await count(ownersLog())];
  await expect.poll(() => count(ownersLog()), PATIENTLY).toBeGreaterThan(logged + 40);
  expect(await count(world.log("child"))).toBeLessThan(asked + 10);
  const { answered, failures } = await finish();
  console.log(`${answered} queries were answered during the migration`);
  expect(failures).toEqual([]);
  expect((await status("moved.example")).clusterDnsWarnings).toBeUndefined();

  await kubectl("delete", "zone/moved.example");
  await expect.poll(clusterDnsConfig, PATIENTLY).not.toContain("\nmoved.example.");
  await editCorefile((text) => text.replace(line, "").replace("\n}\n", `$&${stub}`));
});

test("a pod gets through its search list while the nodes' resolver is silent", STEP, async ({ skip }) => {
  skip(!target.nodeResolver, "only a node of its own has a resolver that it may stop");
  const searched = `corp.example.${SEARCH_DOMAIN}.`;
  expect([await world.lookup("wiki"), await clusterDnsConfig()]).toEqual([
    "192.0.2.41",
    expect.stringContaining(searched),
  ]);
  await world.signal("outside", "SIGSTOP");
  try {
    // No look-up has left a denial of this name in a cache.
    const [address, ms] = await world.timedLookup("to-zone.corp.example");
    console.log(`with the link cut, a look-up through the search list took ${ms} ms`);
    expect([address, await world.lookupOften(`never-asked.${searched}`)]).toEqual(["192.0.2.20", "ENOTFOUND"]);
    expect(await world.lookup(`never-asked.${SEARCH_DOMAIN}.`)).toBe("EAI_AGAIN");
  } finally {
    await world.signal("outside", "SIGCONT");
  }
  await expect.poll(() => world.lookupOften(`never-asked.${SEARCH_DOMAIN}.`), PATIENTLY).toBe("ENOTFOUND");
});

test("a delegation, CNAMEs that leave the zone, and fallthrough all end in an address", STEP, async () => {
  const apiServer = await kubectl("-n", "default", "get", "service/kubernetes", "-o=jsonpath={.spec.clusterIP}");
  expect(await world.lookup("www.child.corp.example")).toBe("192.0.2.50");
  expect(await world.lookup("to-zone.corp.example")).toBe("192.0.2.20");
  expect(await world.lookup("to-service.corp.example")).toBe(apiServer);
  const outside = await world.lookup(outsideName());
  expect(outside).toMatch(target.outsideName ? /^[\d.]+$/ : /^ENOTFOUND$/);
  expect(await world.lookup("to-outside.corp.example")).toBe(outside);
  expect(await world.lookup("outer.split.example")).toBe("192.0.2.31");
  expect(await world.lookup("missing.corp.example.")).toBe("ENOTFOUND");
});

test("a corporate 10.in-addr.arpa is served beside the cluster's own PTR records", STEP, async () => {
  expect(await world.reverse("10.1.2.3")).toBe("printer.corp.example");
  expect(await world.reverse(servers.child)).toBe(`child.${world.namespace}.svc.cluster.local`);
});

test("a change arrives by NOTIFY, an hour before the zone's refresh", STEP, async () => {
  await world.changeFiles("primary", primaryZones(2));
  await expect.poll(() => world.lookupOften("www.corp.example."), PATIENTLY).toBe("192.0.2.2");
  await expect.poll(async () => (await status("corp.example")).replicas?.map(({ serial }) => serial)).toEqual([2, 2]);
  expect((await status("corp.example")).lastNotify).toBeDefined();
});

test("trace gets each replica's answer through the API server", STEP, async () => {
  const report = JSON.parse(await target.zonesync(["trace", "www.corp.example", "-o", "json"]));
  const replica = { serial: 2, reply: { rcode: "NOERROR", answer: ["www.corp.example. 300 IN A 192.0.2.2"] } };
  expect(report).toMatchObject({ ok: true, lastChange: { from: 1, to: 2 }, replicas: [replica, replica] });
  expect(report.message).toContain("nothing is wrong");
});

test("a loader that is killed fails no query, since its CoreDNS asks the other replica's", STEP, async () => {
  const answerers = async (name: string) => (await status(name)).replicas?.map(({ answeredBy }) => answeredBy);
  await expect.poll(() => answerers("corp.example"), PATIENTLY).toEqual(["loader", "loader"]);
  // Each CoreDNS has the other replica in its Corefile by the time that it is given files again.
  await expect.poll(() => answerers("10.in-addr.arpa"), PATIENTLY).toEqual(["coredns", "coredns"]);
  const finish = await world.startQueries({ "www.corp.example": ["192.0.2.2"] });
  for (const pod of (await release.pods()).filter((name) => name.startsWith("zonesync-dns"))) {
    await release.killLoader(pod);
    await expect.poll(() => release.loaderState(pod), PATIENTLY).toBe("1 True");
  }
  const { answered, failures } = await finish();
  console.log(`${answered} queries were answered while the loaders were killed`);
  expect(failures).toEqual([]);
  expect(answered).toBeGreaterThan(100);
});

test("an upgrade replaces every pod, loses no query and starts no transfer", STEP, async () => {
  const versions = () =>
    kubectl(
      "-n",
      "kube-system",
      "get",
      "configmaps",
      ...DNS_CONFIG_MAPS,
      "--ignore-not-found",
      "-o=jsonpath={.items[*].metadata.resourceVersion}",
    );
  const [oldPods, oldTransfers, oldVersions] = [await release.pods(), await transfers(), await versions()];
  expect(oldVersions).toMatch(/^\d+/);
  expect(oldTransfers?.length).toBeGreaterThanOrEqual(5);
  const readySince = async () => conditionOf(await status("corp.example"), "Ready")?.lastTransitionTime;
  const oldReadySince = await readySince();
  const ourDns = await kubectl("-n", release.namespace, "get", "service/zonesync-dns", "-o=jsonpath={.spec.clusterIP}");
  const finish = await world.startQueries({ "www.corp.example": ["192.0.2.2"] }, ourDns);
  const podAnnotations = { round: "two" };
  await release.deploy(servers.outside, {
    zones: listed("listed.example"),
    operator: { podAnnotations },
    coredns: { podAnnotations },
  });
  await expect.poll(async () => (await release.pods()).filter((pod) => oldPods.includes(pod)), PATIENTLY).toEqual([]);
  // Only a new leader that has taken up the zones can name the new replicas.
  const replicas = async () => (await status("corp.example")).replicas?.map(({ name, serial }) => [name, serial]);
  const expected = (await release.pods()).filter((pod) => pod.startsWith("zonesync-dns")).map((pod) => [pod, 2]);
  await expect.poll(replicas, PATIENTLY).toEqual(expected);

  const { answered, failures } = await finish();
  console.log(`${answered} queries were answered during the upgrade`);
  expect(failures).toEqual([]);
  expect(answered).toBeGreaterThan(100);
  expect(await transfers()).toEqual(oldTransfers);
  expect(await readySince()).toBe(oldReadySince);
  expect(await release.corednsLog()).not.toContain("Local health request");
  // A new leader that took the zones out for a moment would break them whenever the kubelet happened to look.
  expect(await versions()).toBe(oldVersions);
  expect(await kubectl("get", "zones", "-o=name")).not.toContain("dropped.example");
});

test("with no DNS replica, status and an Event show the outage", STEP, async () => {
  await release.scaleDns(0);
  await kubectl("wait", "zone/corp.example", "--for=condition=Ready=False", "--timeout=60s");
  expect(conditionOf(await status("corp.example"), "Ready")).toMatchObject({ reason: "NotServed" });
  const selector = "--field-selector=involvedObject.name=corp.example,reason=NotServed";
  await expect.poll(() => kubectl("-n", "default", "get", "events", selector)).toContain("no ready endpoint");
  await release.scaleDns(2);
  await untilReady("corp.example");
  await expect.poll(() => world.lookupOften("www.corp.example."), PATIENTLY).toBe("192.0.2.2");
});

test("uninstall leaves cluster DNS as it was, and no longer forwarding", STEP, async () => {
  // The name goes away at some point, but a query that is forwarded to a stopped CoreDNS would fail another way.
  const finish = await world.startQueries({ "www.corp.example": ["192.0.2.2", "ENOTFOUND"] });
  const startedAt = Date.now();
  await release.uninstall();
  console.log(`the uninstall took ${secondsSince(startedAt)} s`);
  expect(await clusterDnsConfig()).toBe(originalConfig);
  await expect.poll(() => release.pods(), PATIENTLY).toEqual([]);
  expect((await finish()).failures).toEqual([]);
  expect(await world.lookup("www.corp.example.")).toBe("ENOTFOUND");
  expect(await clusterDnsConfig()).toBe(originalConfig);
  expect(await kubectl("get", "clusterroles", "-o=name")).not.toContain("zonesync");
});

test("applied Zones outlast the release, and can still be deleted", STEP, async () => {
  const heads = () => kubectl("-n", release.namespace, "get", "configmaps", "-l", "zonesync.dev/zone", "-o=name");
  expect(await zoneNames()).toBe("10.in-addr.arpa corp.example split.example");
  expect(await heads()).not.toBe("");
  await kubectl("delete", "zones", "--all", "--timeout=30s");
  await expect.poll(heads, PATIENTLY).toBe("");
});

test(
  "a plain apply gives a working install, whose Zones follow the next apply, and which can be removed",
  STEP,
  async () => {
    const values = (...names: string[]) => ({
      zones: listed(...names),
      operator: { replicas: 1 },
      coredns: { replicas: 1 },
    });
    await release.plain("apply", servers.outside, values("dropped.example"));
    await expect.poll(zoneNames, PATIENTLY).toBe("dropped.example");
    await release.plain("apply", servers.outside, values("listed.example"));
    await expect.poll(zoneNames, PATIENTLY).toBe("listed.example");
    await untilReady("listed.example");
    expect(await clusterDnsConfig()).toContain("listed.example");
    expect(await world.lookupOften("www.listed.example.")).toBe("192.0.2.20");

    await kubectl("delete", "clusterrole", `zonesync:${release.namespace}:uninstall`, "--timeout=240s");
    expect([await clusterDnsConfig(), await zoneNames()]).toEqual([originalConfig, ""]);
    await release.plain("delete", servers.outside, values());
    expect(await kubectl("get", "clusterroles,crds", "-o=name")).not.toContain("zonesync");
  },
);
