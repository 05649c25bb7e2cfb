import { copyFileSync, cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { V1Deployment, V1ServiceSpec } from "@kubernetes/client-node";
import { afterAll, beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { zoneCrd } from "../../src/api/crd.ts";
import type { Service } from "../../src/kube/types.ts";
import { standInsOf } from "../../src/loader/coredns/stand-ins.ts";
import { LoaderMetrics } from "../../src/loader/server/metrics.ts";
import { PLATFORMS } from "../../src/operator/cluster-dns/cluster-dns.ts";
import { Metrics } from "../../src/operator/metrics.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { CHART, helmOffline, helmTemplate, type Manifest } from "../support/helm.ts";
import { run, tempDir } from "../support/process.ts";
import { ensurePrograms, programPath } from "../support/programs.ts";
import { MAIN } from "../support/zonesync.ts";

const listed = (more = {}) => ({ name: "corp.example", spec: { primaries: [{ address: "192.0.2.53" }], ...more } });
const PEER = { namespaceSelector: { matchLabels: { team: "monitoring" } } };
const PLACEMENT = { nodeSelector: { pool: "dns" }, tolerations: [{ operator: "Exists" }], priorityClassName: "high" };
const LOW = { resources: { limits: { memory: "64Mi" } } };
const EVERYTHING = {
  image: { tag: 20260101 },
  hooks: true,
  commonLabels: { team: "network" },
  podLabels: { egress: "dns" },
  topologySpreadConstraints: [{ topologyKey: "rack", maxSkew: 2, whenUnsatisfiable: "DoNotSchedule" }],
  imagePullSecrets: [{ name: "registry" }],
  zones: [listed({ zonemd: false, notify: { allowFrom: ["2001:db8::/32"] }, requiredNames: ["@", "_ldap._tcp"] })],
  clusterDns: {
    networks: ["10.96.0.0/12", "fd00::/108"],
    allowClusterNames: true,
    annotatePods: false,
    copyDirectives: false,
    coverSearchDomains: false,
  },
  operator: {
    zoneSelector: "tier in (a,b)",
    primaryNetworks: ["192.0.2.0/24"],
    limits: {
      maxRecords: 5_000_000,
      maxBytes: 805_306_368,
      maxStoredBytes: 4_294_967_296,
      maxTransfers: 8,
      maxTransfersPerPrimary: 2,
    },
    ...PLACEMENT,
  },
  coredns: { upstreams: ["192.0.2.1"], service: { clusterIP: "10.96.0.53" }, ...PLACEMENT },
  notify: { service: { type: "NodePort", nodePort: 30053, protocols: ["UDP"], ipFamilies: ["IPv4"] } },
  transfers: {
    enabled: true,
    service: { loadBalancerSourceRanges: ["192.0.2.0/24"], protocols: ["TCP"], ipFamilyPolicy: "PreferDualStack" },
    tls: { secretName: "dot", only: true },
  },
  networkPolicy: {
    enabled: true,
    transfersFrom: [{ ipBlock: { cidr: "192.0.2.0/24" } }],
    metricsFrom: [PEER],
    traceFrom: [{ ipBlock: { cidr: "198.51.100.0/28" } }],
    queries: { restrict: true, from: [PEER] },
    clusterDns: [{ ipBlock: { cidr: "169.254.20.10/32" } }],
    egress: { enabled: true, resolvers: [{ ipBlock: { cidr: "203.0.113.0/24" } }] },
  },
  monitoring: Object.fromEntries(
    ["serviceMonitor", "alerts", "dashboard"].map((key) => [key, { enabled: true, labels: { release: "prometheus" } }]),
  ),
};

interface PodSpec {
  containers: { name: string; image: string; args: string[]; resources: { limits?: { memory?: string } } }[];
  initContainers?: PodSpec["containers"];
}

let cluster: Cluster;
beforeAll(async () => {
  cluster = await startCluster({ crds: false });
  await cluster.kubectl(["create", "namespace", "dns"]);
  await cluster.kubectl(["label", "namespace", "dns", "pod-security.kubernetes.io/warn=restricted"]);
});
afterAll(() => cluster?.stop());

function containers(objects: readonly Manifest[]): PodSpec["containers"] {
  return objects.flatMap(({ spec }) => {
    const pod = (spec as { template?: { spec: PodSpec } } | undefined)?.template?.spec;
    return [...(pod?.initContainers ?? []), ...(pod?.containers ?? [])];
  });
}

test.for([
  ["the defaults", "zonesync", {}],
  ["every option", "a-release-with-a-name-that-is-as-long-as-helm-allows", EVERYTHING],
  ["no CoreDNS", "z", { ...EVERYTHING, coredns: { enabled: false } }],
  ["limits below the default requests", "z", { operator: LOW, coredns: LOW, loader: LOW }],
  ["OpenShift's user ids", "z", { podSecurityContext: { runAsUser: null, runAsGroup: null } }],
] as const)("with %s, the API server takes every object, and every pod is restricted", async ([, name, values]) => {
  expect(await helmOffline(["lint", "--strict"], values)).toContain("0 chart(s) failed");
  const objects = await helmTemplate(name, "dns", values);
  const items = objects.filter(({ apiVersion }) => apiVersion !== "monitoring.coreos.com/v1");
  const args = ["create", "--dry-run=server", "--validate=strict", "--warnings-as-errors", "-o=name", "-f", "-"];
  const created = await cluster.kubectl(args, JSON.stringify({ apiVersion: "v1", kind: "List", items }));
  expect(created.trim().split("\n")).toHaveLength(items.length);
});

test("the network policy lets those in traceFrom reach the loaders' HTTP port, and no other", async () => {
  const policies = (await helmTemplate("z", "dns", EVERYTHING)).filter(({ kind }) => kind === "NetworkPolicy");
  const opened = policies.flatMap(({ metadata, spec }) =>
    ((spec as { ingress?: { ports: object[]; from?: object[] }[] }).ingress ?? [])
      .filter(({ from }) => JSON.stringify(from ?? []).includes("198.51.100.0/28"))
      .map(({ ports }) => [metadata.name, ports]),
  );
  expect(opened).toEqual([["z-zonesync-dns", [{ port: 8080, protocol: "TCP" }]]]);
});

test("a network policy can admit queries from cluster DNS alone, and open what a default-deny namespace needs", async () => {
  type Rule = { ports?: { port: number }[]; from?: object[]; to?: object[] };
  const rules = async (networkPolicy: object, name: string): Promise<Rule[]> => {
    const objects = await helmTemplate("z", "dns", { networkPolicy });
    const policy = objects.find(
      ({ kind, metadata }) => kind === "NetworkPolicy" && metadata.name === `z-zonesync-${name}`,
    );
    const { ingress, egress } = (policy?.spec ?? {}) as Record<string, Rule[]>;
    return ingress ?? egress;
  };
  const { networkPolicy } = EVERYTHING;
  const queriers = async (values: object) =>
    (await rules(values, "dns")).find(({ ports }) => ports?.[0].port === 1053)?.from;
  const clusterDns = (await queriers(networkPolicy))?.slice(0, -1);
  expect(await queriers({ enabled: true })).toBeUndefined();
  expect((await queriers(networkPolicy))?.slice(2)).toEqual([...networkPolicy.clusterDns, PEER]);
  expect(JSON.stringify(clusterDns)).toMatch(/kube-system.*kube-dns.*openshift-dns/);

  const flows = async (name: string) =>
    (await rules(networkPolicy, name)).map(({ ports, to }) => [
      [...new Set(ports?.map(({ port }) => port))].join(),
      to,
    ]);
  expect(await flows("egress")).toEqual([
    ["443,6443", undefined],
    ["", clusterDns],
  ]);
  expect(await flows("operator-egress")).toEqual([
    ["8080", expect.any(Array)],
    ["53,853", undefined],
  ]);
  expect(await flows("dns-egress")).toEqual([
    ["1054", expect.any(Array)],
    ["", networkPolicy.egress.resolvers],
  ]);
  await expect(queriers({ queries: { restrict: true } })).rejects.toThrow("need networkPolicy.enabled");
});

test("numbers and selectors reach the command line as they were typed", async () => {
  const operator = containers(await helmTemplate("z", "dns", EVERYTHING)).find(({ name }) => name === "operator");
  expect(operator?.image).toBe("zonesync:20260101");
  const flags = [
    "--max-bytes=805306368",
    "--max-stored-bytes=4294967296",
    "--max-transfers-per-primary=2",
    "--zone-selector=tier in (a,b)",
    "--no-copy-directives",
    "--no-search-domains",
  ];
  expect(operator?.args).toEqual(expect.arrayContaining(flags));
});

test("every flag in the chart is one that its command has", async () => {
  const ours = containers(await helmTemplate("z", "dns", EVERYTHING)).filter(({ name }) => name !== "coredns");
  expect(new Set(ours.map(({ args }) => args[0]))).toEqual(new Set(["operator", "loader", "unwire", "apply-zones"]));
  for (const { args } of ours) {
    const help = await run(process.execPath, [MAIN, args[0], "--help"]);
    for (const flag of args.slice(1)) expect(help).toContain(`  ${flag.split("=")[0]} `);
  }
});

async function loaderWith(values: object) {
  return containers(await helmTemplate("z", "dns", values)).find(({ name }) => name === "loader");
}

test.for([
  [undefined, undefined, "1024Mi"],
  ["2Gi", undefined, "2048Mi"],
  ["1.5Gi", undefined, "1536Mi"],
  ["8G", undefined, "7629Mi"],
  [4_294_967_296, undefined, "4096Mi"],
  [null, undefined, undefined],
  ["8Gi", "600Mi", "600Mi"],
  ["8Gi", null, undefined],
  ["8Gi", "384Mi", "8192Mi"],
  [undefined, "384Mi", "384Mi"],
] as const)("with the memory limits %s for CoreDNS and %s for the loader, the loader gets %s", async (limits) => {
  const [coredns, loader] = limits.map((memory) => ({ resources: { limits: { memory } } }));
  expect((await loaderWith({ coredns, loader }))?.resources.limits?.memory).toBe(limits[2]);
});

test.for([
  ["1.15.0", true],
  ["v1.16.2-custom", true],
  ["1.12.2", false],
  ["latest", false],
] as const)("CoreDNS %s is told to fail over early: %s", async ([tag, isTold]) => {
  expect((await loaderWith({ coredns: { image: { tag } } }))?.args.includes("--failover-ms=1000")).toBe(isTold);
});

test.for([
  [undefined, ["--max-files=16"]],
  [0, ["--max-files=0"]],
  [null, []],
] as const)("loader.maxFiles %s gives %j", async ([maxFiles, expected]) => {
  expect((await loaderWith({ loader: { maxFiles } }))?.args.filter((arg) => arg.includes("max-files"))).toEqual(
    expected,
  );
});

test("the network policy lets the replicas, and no one else, ask each other's loaders", async () => {
  type Policy = { podSelector: object; ingress: { ports: { port: number }[]; from?: object[] }[] };
  const objects = await helmTemplate("z", "dns", EVERYTHING);
  const policy = objects.find(({ kind, metadata }) => kind === "NetworkPolicy" && metadata.name.endsWith("-dns"));
  const { podSelector, ingress } = (policy?.spec ?? {}) as Policy;
  const port = Number(
    (await loaderWith(EVERYTHING))?.args.find((arg) => arg.startsWith("--answer-port="))?.split("=")[1],
  );
  expect(ingress.filter(({ ports }) => ports.some((it) => it.port === port))).toEqual([
    { ports: ["UDP", "TCP"].map((protocol) => ({ port, protocol })), from: [{ podSelector }] },
  ]);
});

test("the alerts and the dashboard use only metrics that the operator or the loader has", async () => {
  const all = [new Metrics({ now: Date.now, zones: () => [] }), new LoaderMetrics(() => [])];
  const exposed = (await Promise.all(all.map(({ registry }) => registry.metrics()))).join("\n");
  const objects = await helmTemplate("z", "dns", EVERYTHING);
  for (const suffix of ["-alerts", "-dashboard"]) {
    const text = JSON.stringify(objects.find(({ metadata }) => metadata.name.endsWith(suffix)));
    const used = text.match(/zonesync_\w+/g) ?? [];
    expect(used).not.toEqual([]);
    for (const name of used) expect(exposed).toContain(`# TYPE ${name.replace(/_bucket$/, "")} `);
  }
});

test.for([
  [{ replicas: 3 }, /replicas/],
  [{ coredns: { image: { tags: "1" } } }, /tags/],
  [{ clusterDns: { platform: "k3s" } }, /coredns-custom/],
  [{ zones: [{ name: "corp.example", spec: {} }] }, /primaries/],
  [{ zones: [listed({ timers: { maxRefresh: 5 } })] }, /zones.0.spec.timers.*maxRefresh/],
  [{ zones: [listed({ primaries: [{ address: "192.0.2.53", prot: 53 }] })] }, /primaries.0.*prot/],
  [{ zones: [listed({ primaries: [{ address: "192.0.2.53:53" }] })] }, /primaries.0.address/],
  [{ zones: [listed({ zonemd: true })] }, /zonemd.*verify/],
  [{ zones: [listed({ requiredNames: [false] })] }, /requiredNames.0.*string/],
  [{ zones: [listed({ tsig: { secretName: 2026 } })] }, /secretName.*string/],
  [{ zones: [listed({ allowTransfer: [{}] })] }, /allowTransfer.0/],
  [{ zones: [{ ...listed(), name: "corp.example." }] }, /zones.0.name/],
  [{ zones: [listed(), listed()] }, /corp.example is listed twice/],
  [{ image: { digest: "0123" } }, /digest/],
  [{ operator: { limits: { maxStoredBytes: "1Gi" } } }, /maxStoredBytes.*integer/],
  [{ notify: { service: { protocols: [] } } }, /protocols/],
  [{ notify: { service: { protocols: ["udp"] } } }, /protocols.*UDP/],
  [{ notify: { service: { ipFamilies: ["IPv6", "IPv4"] } } }, /needs ipFamilyPolicy/],
  [{ enabled: false }, /condition: zonesync.enabled/],
  [{ transfers: { tls: { secretName: "dot" } } }, /needs transfers.enabled/],
] as const)("%j is rejected", async ([values, complaint]) => {
  await expect(helmTemplate("z", "dns", values)).rejects.toThrow(complaint);
});

test.for([
  [{}, ["endpointslices: list watch", "pods/status: patch"]],
  [{ annotatePods: null }, ["endpointslices: list watch", "pods/status: patch"]],
  [{ annotatePods: false }, ["endpointslices: list watch"]],
  [{ platform: "kube-dns" }, []],
  [{ platform: "openshift" }, []],
] as const)("with %j, all that a role in kube-system reaches without a name is %j", async ([clusterDns, expected]) => {
  type Rule = { resources: string[]; resourceNames?: string[]; verbs: string[] };
  const roles = (await helmTemplate("z", "dns", { clusterDns })).filter(({ kind }) => kind.endsWith("Role"));
  const unnamed = (keep: (namespace?: string) => boolean) =>
    roles.flatMap(({ metadata, rules }) =>
      keep(metadata.namespace) ? (rules as Rule[]).filter(({ resourceNames }) => !resourceNames) : [],
    );
  const inSystem = unnamed((namespace) => namespace === "kube-system");
  expect(inSystem.map(({ resources, verbs }) => `${resources}: ${verbs.join(" ")}`)).toEqual(expected);
  const elsewhere = unnamed((namespace) => namespace !== "dns" && namespace !== "kube-system");
  expect(new Set(elsewhere.flatMap(({ resources }) => resources))).toEqual(
    new Set(["zones", "zones/status", "servicecidrs", "events"]),
  );
});

test("with annotatePods off, neither the operator nor the uninstall tries to", async () => {
  const told = containers(await helmTemplate("z", "dns", EVERYTHING)).filter(({ args }) =>
    args.includes("--no-pod-annotations"),
  );
  expect(told.map(({ name }) => name).sort()).toEqual(["operator", "uninstall"]);
});

test("with the platform none, nothing is in kube-system or names it", async () => {
  const objects = await helmTemplate("z", "dns", {
    ...EVERYTHING,
    networkPolicy: { enabled: true },
    clusterDns: { platform: "none" },
  });
  expect(objects.filter((object) => JSON.stringify(object).includes("kube-system"))).toEqual([]);
});

test("the alerts fire when they should, and only then", async () => {
  await ensurePrograms(["promtool"]);
  const rule = (await helmTemplate("z", "dns", EVERYTHING)).find(({ kind }) => kind === "PrometheusRule");
  const cwd = tempDir("alerts");
  writeFileSync(join(cwd, "alerts.json"), JSON.stringify(rule?.spec));
  copyFileSync(new URL("../fixtures/alert-cases.yaml", import.meta.url), join(cwd, "cases.yaml"));
  expect(await run(programPath("promtool"), ["test", "rules", "cases.yaml"], { cwd })).toContain("SUCCESS");
});

test("the chart's CRD is the generated one, and is kept on uninstall", async () => {
  const crd = (await helmTemplate("z", "dns")).find(({ kind }) => kind === "CustomResourceDefinition");
  expect(crd?.metadata.annotations).toMatchObject({ "helm.sh/resource-policy": "keep" });
  expect(crd?.spec).toEqual((zoneCrd() as Manifest).spec);
});

test.for([
  [undefined, []],
  [false, []],
  [true, ["z-zonesync-apply-zones", "z-zonesync-uninstall"]],
] as const)("with hooks=%s, the rendered chart has the hooks %j", async ([hooks, expected]) => {
  const objects = await helmTemplate("z", "dns", { ...EVERYTHING, hooks });
  const found = objects.filter(({ kind, metadata }) => kind === "Job" || metadata.annotations?.["helm.sh/hook"]);
  expect(found.map(({ metadata }) => metadata.name).sort()).toEqual(expected);
});

function deployments(objects: readonly Manifest[]) {
  return objects.flatMap((object) => (object.kind === "Deployment" && (object as V1Deployment).spec) || []);
}

/** The spec of the Services for NOTIFY and transfers, with each port as its protocol and number. */
function operatorServices(objects: readonly Manifest[]) {
  return objects
    .filter(({ kind, metadata }) => kind === "Service" && /-(notify|transfers)$/.test(metadata.name))
    .map(({ spec }) => {
      const { ports = [], ipFamilies, ipFamilyPolicy } = spec as V1ServiceSpec;
      return { ports: ports.map(({ protocol, port }) => `${protocol} ${port}`), ipFamilies, ipFamilyPolicy };
    });
}

test("the Services for NOTIFY and transfers can have one protocol, and their own address families", async () => {
  expect(operatorServices(await helmTemplate("z", "dns", EVERYTHING))).toEqual([
    { ports: ["UDP 53"], ipFamilies: ["IPv4"] },
    { ports: ["TCP 53", "TCP 853"], ipFamilyPolicy: "PreferDualStack" },
  ]);
});

test.for([true, false])(
  "with coredns.enabled=%s, pods run on Linux, with no mesh, and can be drained",
  async (enabled) => {
    const objects = await helmTemplate("z", "dns", { ...EVERYTHING, coredns: { ...PLACEMENT, enabled } });
    const pods = objects.flatMap((object) => (object as V1Deployment).spec?.template ?? []);
    expect(pods).toHaveLength(4);
    for (const { metadata, spec } of pods) {
      expect(spec?.nodeSelector).toEqual({ "kubernetes.io/os": "linux", pool: "dns" });
      expect(metadata?.labels).toMatchObject({ "sidecar.istio.io/inject": "false" });
      expect(metadata?.annotations).toMatchObject({ "linkerd.io/inject": "disabled" });
      const evictable = metadata?.annotations?.["cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes"];
      expect(evictable?.split(",") ?? []).toEqual((spec?.volumes ?? []).flatMap((it) => (it.emptyDir ? it.name : [])));
    }
  },
);

test("one Deployment can be let into a mesh", async () => {
  const operator = { podLabels: { "sidecar.istio.io/inject": "true" }, podAnnotations: { "linkerd.io/inject": "on" } };
  const pods = deployments(await helmTemplate("z", "dns", { operator })).map(({ template }) => template.metadata);
  expect(pods.map((it) => [it?.labels?.["sidecar.istio.io/inject"], it?.annotations?.["linkerd.io/inject"]])).toEqual([
    ["false", "disabled"],
    ["true", "on"],
  ]);
});

// `helm upgrade --reuse-values` renders the new templates with the old chart's defaults.
test("with the first release's defaults, the pods and Services are the same, and every later value can be set", async () => {
  const chart = tempDir("reused");
  cpSync(CHART, chart, { recursive: true });
  copyFileSync(new URL("../fixtures/first-release-values.yaml", import.meta.url), join(chart, "values.yaml"));
  const essentials = (objects: Manifest[]) => ({
    services: operatorServices(objects),
    policies: objects.filter(({ kind }) => kind === "NetworkPolicy"),
    operator: containers(objects).find(({ name }) => name === "operator")?.args,
    pods: deployments(objects).map(({ template }) => [template.metadata, template.spec?.nodeSelector]),
  });
  for (const values of [{ transfers: { enabled: true }, networkPolicy: { enabled: true } }, EVERYTHING]) {
    const [reused, fresh] = await Promise.all([chart, CHART].map((it) => helmTemplate("z", "dns", values, it)));
    expect(essentials(reused)).toEqual(essentials(fresh));
  }
});

test("without CoreDNS, the loader is the one container, and the Service and the probes lead to it", async () => {
  const render = (enabled: boolean | null) => helmTemplate("z", "dns", { ...EVERYTHING, coredns: { enabled } });
  const [objects, usual] = await Promise.all([render(false), render(null)]);
  const service = (all: Manifest[]) => all.find((it) => it.kind === "Service" && it.metadata.name === "z-zonesync-dns");
  expect(service(objects)).toEqual(service(usual));
  expect(deployments(usual)[0].template.spec?.containers).toMatchObject([{ name: "coredns" }]);

  const { initContainers, containers: [loader, ...others] = [] } = deployments(objects)[0].template.spec ?? {};
  expect([initContainers, others]).toEqual([undefined, []]);
  expect(loader.args).toEqual(expect.arrayContaining(["--no-coredns", "--lameduck=15"]));
  expect(loader.readinessProbe?.httpGet).toEqual({ path: "/readyz", port: 8080 });
  const open = loader.ports?.flatMap(({ name, containerPort }) => [name, containerPort]);
  const targets = objects.flatMap(({ kind, metadata, spec }) =>
    kind === "Service" && metadata.name.includes("-dns") ? (spec as V1ServiceSpec).ports : [],
  );
  expect(open).toEqual(expect.arrayContaining(targets.map((port) => port?.targetPort)));
});

test("the loader finds its stand-ins in the chart's Service, and may read that", async () => {
  const objects = await helmTemplate("z", "dns", EVERYTHING);
  const named = (wanted: string) => objects.find((it) => it.kind === wanted && it.metadata.name === "z-zonesync-dns");
  expect(standInsOf(named("Service") as Service, 1054)).toHaveLength(4);
  const rule = { apiGroups: [""], resources: ["services"], resourceNames: ["z-zonesync-dns"], verbs: ["get"] };
  expect(named("Role")?.rules).toContainEqual(rule);
});

test("the edge example runs two containers", async () => {
  const values = parse(readFileSync(new URL("../../examples/edge/values.yaml", import.meta.url), "utf8"));
  const pods = deployments(await helmTemplate("z", "dns", values));
  expect(pods.map(({ replicas, template }) => [replicas, template.spec?.containers.length])).toEqual([
    [1, 1],
    [1, 1],
  ]);
});

test("common labels reach every object and pod labels every pod, and neither changes what is selected", async () => {
  const clashing = { "app.kubernetes.io/name": "x", "app.kubernetes.io/component": "x", "pod-template-hash": "x" };
  const objects = await helmTemplate("123", "456", {
    ...EVERYTHING,
    commonLabels: { ...clashing, team: "true", release: "ours" },
    podLabels: { ...clashing, egress: "all" },
    coredns: { podLabels: { "app.kubernetes.io/instance": "x", egress: "" } },
  });
  for (const { metadata } of objects) expect(metadata.labels).toMatchObject({ team: "true" });
  expect(objects.find(({ kind }) => kind === "ServiceMonitor")?.metadata.labels?.release).toBe("prometheus");
  const [dns, operator] = deployments(objects);
  for (const [{ selector, template }, component, egress] of [
    [dns, "dns", ""],
    [operator, "operator", "all"],
  ] as const) {
    // As released: a Deployment's selector cannot be changed.
    expect(selector.matchLabels).toEqual({
      "app.kubernetes.io/name": "zonesync",
      "app.kubernetes.io/instance": "123",
      "app.kubernetes.io/component": component,
    });
    expect(template.metadata?.labels).toMatchObject({ ...selector.matchLabels, team: "true", egress });
    expect(template.metadata?.labels).not.toHaveProperty("pod-template-hash");
  }
});

test("a spread constraint counts the Deployment's own pods, unless it says which", async () => {
  const own = {
    topologyKey: "row",
    maxSkew: 1,
    whenUnsatisfiable: "DoNotSchedule",
    labelSelector: { matchLabels: { a: "b" } },
  };
  const values = { ...EVERYTHING, operator: { topologySpreadConstraints: [own] } };
  const [dns, operator] = deployments(await helmTemplate("z", "dns", values));
  expect(operator.template.spec?.topologySpreadConstraints).toEqual([own]);
  expect(dns.template.spec?.topologySpreadConstraints).toEqual([
    { ...EVERYTHING.topologySpreadConstraints[0], labelSelector: dns.selector, matchLabelKeys: ["pod-template-hash"] },
  ]);
});

test("a digest pins every container of its image", async () => {
  const [ours, theirs] = ["a", "b"].map((digit) => `sha256:${digit.repeat(64)}`);
  const values = { ...EVERYTHING, image: { tag: "v1", digest: ours }, coredns: { image: { digest: theirs } } };
  const images = containers(await helmTemplate("z", "dns", values)).map(({ image }) => image);
  expect(new Set(images)).toEqual(new Set([`zonesync:v1@${ours}`, `coredns/coredns:1.15.0@${theirs}`]));
});

test("fullnameOverride replaces the release's name wherever an object is named", async () => {
  const [usual, renamed] = await Promise.all(
    ["", "corp"].map(async (fullnameOverride) =>
      JSON.stringify(await helmTemplate("z", "dns", { ...EVERYTHING, fullnameOverride })),
    ),
  );
  expect(renamed).toContain('"corp-operator"');
  expect(renamed).toBe(usual.replaceAll("z-zonesync", "corp"));
});

test("as a subchart with an alias, it renders the same objects, or none", async () => {
  const parent = tempDir("parent");
  cpSync(CHART, join(parent, "charts/zonesync"), { recursive: true });
  const dependencies = [{ name: "zonesync", version: "*", alias: "secondary", condition: "secondary.enabled" }];
  writeFileSync(
    join(parent, "Chart.yaml"),
    JSON.stringify({ apiVersion: "v2", name: "p", version: "1.0.0", dependencies }),
  );
  const render = (secondary: object) => helmTemplate("z", "dns", { global: { region: "eu" }, secondary }, parent);
  expect(await render(EVERYTHING)).toEqual(await helmTemplate("z", "dns", EVERYTHING));
  expect(await render({ enabled: false })).toEqual([]);
});

test("the values offer the operator's platforms", () => {
  const schema = JSON.parse(readFileSync(`${CHART}/values.schema.json`, "utf8"));
  expect(schema.properties.clusterDns.properties.platform.enum).toEqual(PLATFORMS);
});
