import { expect, test } from "vitest";
import { OUR_ADDRESS, useClusterDns } from "../support/cluster-dns-fixture.ts";
import { query } from "../support/dig.ts";

const setUp = useClusterDns();
const CORP = "corp.example.";

async function who(port: number, name: string, type: "TXT" | "PTR" = "TXT"): Promise<string> {
  return (await query(port, name, type)).values.join();
}

test.for([
  ["coredns", "\n"],
  ["rke2-coredns-rke2-coredns", ""],
])("the Corefile of %s forwards the zones, and is then restored byte for byte", async ([name, after]) => {
  const { corefile, put, operate, serve, port, data, unwire } = await setUp();
  const original = { Corefile: corefile({ after, key: `dns://.:${port}` }), other: "kept" };
  await put(name, original);
  const longest = `${["a", "b", "c"].map((letter) => letter.repeat(63)).join(".")}.${"d".repeat(61)}.`;
  const origins = [CORP, "_msdcs.ad.example.", "0/25.2.0.192.in-addr.arpa.", "import.", longest];
  const { until, changed, stop } = await operate(origins);
  await until(CORP);
  expect(new Set(changed)).toEqual(new Set(origins));
  expect((await data(name))?.Corefile).toContain(`forward . ${OUR_ADDRESS} ${OUR_ADDRESS}:5301 {`);

  const coredns = await serve(name);
  for (const origin of origins) expect(await who(port, origin)).toBe("zonesync.");
  expect(await who(port, "other.example")).toBe("outside.");
  expect((await query(port, "kubernetes.default.svc.cluster.local", "A")).values).toEqual(["10.96.0.1"]);

  await Promise.all([stop(), coredns.kill()]);
  await unwire();
  expect(await data(name)).toEqual(original);
});

test("a corporate 10.in-addr.arpa leaves the cluster its own PTR answers", async () => {
  const { corefile, put, operate, serve, port } = await setUp();
  await put("coredns", { Corefile: corefile() });
  const { until, dns } = await operate(["10.in-addr.arpa."]);
  await until("10.in-addr.arpa.");
  await serve();
  expect(await who(port, "1.0.96.10.in-addr.arpa", "PTR")).toBe("kubernetes.default.svc.cluster.local");
  expect(await who(port, "3.2.1.10.in-addr.arpa", "PTR")).toBe("zonesync");
  // A limit that the docs state.
  expect(await query(port, "10.in-addr.arpa", "SOA")).toMatchObject({ rcode: "NOERROR", answers: [] });
  expect(dns.networks).toEqual(["10.96.0.0/16"]);
});

test("zones that the administrator routes, and names that are Corefile syntax, are left out", async () => {
  const { corefile, put, operate, serve, port, outside, system, data } = await setUp();
  const block = (keys: string) => `\n${keys} {\n    bind 127.0.0.1\n    forward . ${outside}\n}\n`;
  const theirs = block(`172.16.0.0/15:${port},\n"Taken.Example:${port}"`);
  await put("coredns", { Corefile: corefile({ inside: `forward a.ruled.example ${outside}`, after: theirs }) });
  const conflicts = ["taken.example.", "17.172.in-addr.arpa.", "."];
  const unfit = ["a\\032b.example.", "a#b.example.", "{$home}.example.", "10.0.0.0/8.", "a:1.example.", "a,.example."];
  const { dns, until } = await operate([CORP, "ruled.example.", ...conflicts, ...unfit]);
  await until(CORP);
  expect(conflicts.map((origin) => dns.stateOf(origin).reason)).toEqual(conflicts.map(() => "Conflict"));
  expect(unfit.map((origin) => dns.stateOf(origin).reason)).toEqual(unfit.map(() => "UnsupportedName"));
  const first = await serve();
  expect([await who(port, CORP), await who(port, "taken.example")]).toEqual(["zonesync.", "outside."]);
  expect([await who(port, "ruled.example"), await who(port, "a.ruled.example")]).toEqual(["zonesync.", "outside."]);
  await first.kill();

  // They add a block for a zone that we have: ours must yield before cluster DNS next starts.
  await system.patch("coredns", { data: { Corefile: (await data("coredns"))?.Corefile + block(`${CORP}:${port}`) } });
  await until(CORP, "Conflict");
  await serve();
  expect(await who(port, CORP)).toBe("outside.");
});

test("the block comes back after an upgrade rewrites the Corefile, and is still ours without its comment", async () => {
  const { corefile, put, operate, system, data, serve, port, unwire, outside } = await setUp();
  await put("coredns", { Corefile: corefile() });
  const { until, want } = await operate([CORP]);
  await until(CORP);
  const text = async () => (await data("coredns"))?.Corefile ?? "";

  const upgraded = corefile({ inside: "loadbalance", after: "\n" });
  await system.patch("coredns", { data: { Corefile: upgraded } });
  await expect.poll(text).toContain(CORP);
  await system.patch("coredns", { data: { Corefile: (await text()).replace(/#.*\n/g, "").replaceAll(",\n", " ") } });
  await expect.poll(text).toContain("# Managed by zonesync");
  await serve();
  expect(await who(port, CORP)).toBe("zonesync.");
  want([]);
  await expect.poll(text).not.toContain(CORP);
  await unwire({ resolver: outside });
  expect(await text()).toBe(upgraded);
});

test("a thousand zones that arrive one by one take few writes, and shards keep their own blocks", async () => {
  const { corefile, put, operate, serve, port, data, unwire, system } = await setUp();
  await put("coredns", { Corefile: corefile() });
  const [one, two] = [await operate([], { shard: "one" }), await operate([CORP], { shard: "two" })];
  await two.until(CORP);
  const before = await system.list({ fieldSelector: "metadata.name=coredns" });
  const origins = Array.from({ length: 1000 }, (_, index) => `z${index}.example.`);
  for (let count = 1; count <= origins.length; count++) {
    one.want(origins.slice(0, count));
    await new Promise(setImmediate);
  }
  await one.until("z999.example.");
  const coredns = await serve();
  for (const name of ["z0.example", "z999.example", CORP]) expect(await who(port, name)).toBe("zonesync.");
  await coredns.kill();

  await unwire();
  await Promise.all([one.until("z0.example.", "Uninstalling"), two.until(CORP, "Uninstalling")]);
  expect(await data("coredns")).toEqual({ Corefile: corefile() });
  let writes = 0;
  for await (const { object } of system.watch(
    { fieldSelector: "metadata.name=coredns" },
    before.resourceVersion,
    9000,
  )) {
    if (object.data?.Corefile === corefile()) break;
    writes++;
  }
  expect(writes).toBeLessThan(10);
});

test("unwire fails while cluster DNS still forwards, and ends once it has stopped", async () => {
  const { corefile, put, operate, serve, port, mount, unwire, data } = await setUp();
  await put("coredns", { Corefile: corefile() });
  await (await operate([CORP], { shard: "one" })).until(CORP);
  await serve();

  await expect(unwire({ timeoutMs: 0 })).rejects.toThrow(/still forwards.*restart it/);
  expect(await data("coredns")).toEqual({ Corefile: corefile() });
  // The second attempt finds nothing to remove, and must still know what to look for.
  await expect(unwire({ timeoutMs: 0 })).rejects.toThrow(/still forwards/);
  await mount("coredns");
  await unwire({ settleMs: 3_600_000 });
  expect(await who(port, CORP)).toBe("outside.");
});

test("coredns-custom is created when needed, and removed again", async () => {
  const { corefile, put, operate, serve, port, data, system, unwire } = await setUp();
  const Corefile = corefile({ inside: "import custom/*.override", after: "\nimport /etc/coredns/custom/*.server\n" });
  await put("coredns", { Corefile });
  await (await operate([CORP])).until(CORP);
  const coredns = await serve();
  expect(await who(port, CORP)).toBe("zonesync.");
  expect(await data("coredns")).toEqual({ Corefile });
  await coredns.kill();
  await unwire();
  expect(await system.get("coredns-custom")).toBeUndefined();
});

test("the other keys of coredns-custom are respected and kept", async () => {
  const { corefile, put, operate, serve, port, data, unwire, outside } = await setUp();
  await put("coredns", { Corefile: corefile({ after: "\nimport custom/*.server\n" }) });
  const theirs = { "a.server": `taken.example:${port} {\nbind 127.0.0.1\nforward . ${outside}\n}`, notes: `${CORP} {` };
  await put("coredns-custom", theirs);
  const { until, dns } = await operate([CORP, "taken.example."]);
  await until(CORP);
  expect(dns.stateOf("taken.example.").message).toContain("the key a.server of ConfigMap kube-system/coredns-custom");
  const coredns = await serve();
  expect([await who(port, CORP), await who(port, "taken.example")]).toEqual(["zonesync.", "outside."]);
  await coredns.kill();
  await unwire();
  expect(await data("coredns-custom")).toEqual(theirs);
});

test.for([
  ["an import that cannot be read", "\nimport /mnt/more/*.conf\n"],
  ["a zone from the environment", "\n{$ZONE}:53 {\n}\n"],
  ["an open brace", "\nbroken.example {\n"],
])("a Corefile with %s is left alone", async ([, after]) => {
  const { corefile, put, operate, data } = await setUp();
  await put("coredns", { Corefile: corefile({ after }) });
  await (await operate([CORP])).until(CORP, "Unreadable");
  expect(await data("coredns")).toEqual({ Corefile: corefile({ after }) });
});

test("an operator that does not know its zones yet changes nothing", async () => {
  const { corefile, put, operate, data } = await setUp();
  await put("coredns", { Corefile: corefile() });
  const first = await operate([CORP]);
  await first.until(CORP);
  await first.stop();
  const second = await operate(undefined);
  await expect.poll(() => second.dns.networks).not.toEqual([]);
  await second.stop();
  expect((await data("coredns"))?.Corefile).toContain(CORP);
});

test("with none, the text in status works when it is added by hand", async () => {
  const { corefile, put, operate, data, system, serve, port } = await setUp();
  await put("coredns", { Corefile: corefile() });
  const { until, dns } = await operate([CORP], { platform: "none" });
  await until(CORP, "Manual");
  expect(await data("coredns")).toEqual({ Corefile: corefile() });
  const { message } = dns.stateOf(CORP);
  expect(message).toContain(`forward . ${OUR_ADDRESS}`);
  const after = message.slice(message.indexOf("\n")).replace(":53 {", `:${port} {\nbind 127.0.0.1`);
  await system.patch("coredns", { data: { Corefile: corefile({ after }) } });
  await serve();
  expect(await who(port, CORP)).toBe("zonesync.");
});

test.for([
  ["with labels", { labels: { "k8s-app": "kube-dns" } }],
  ["with nothing else", {}],
] as const)("the owner of a Corefile %s can apply a new one, beside our block and after it", async ([, metadata]) => {
  const { cluster, corefile, operate, data, unwire, system } = await setUp();
  const text = async () => (await data("coredns"))?.Corefile;
  const apply = (inside: string) => {
    const object = {
      apiVersion: "v1",
      kind: "ConfigMap",
      metadata: { name: "coredns", namespace: "kube-system", ...metadata },
      data: { Corefile: corefile({ inside }) },
    };
    return cluster.kubectl(["apply", "--server-side", "--field-manager=eks", "-f", "-"], JSON.stringify(object));
  };
  const managers = () =>
    cluster.kubectl(["-n", "kube-system", "get", "cm/coredns", "--show-managed-fields", "-o=jsonpath={..manager}"]);
  await apply("");
  const { until, stop } = await operate([CORP]);
  await until(CORP);
  expect(await managers()).toBe("eks");
  await apply("loadbalance");
  await expect.poll(text).toMatch(/loadbalance.*corp\.example/s);
  await stop();
  await unwire();
  await apply("log");

  // An earlier release kept the field, even once its block was gone.
  await system.patch("coredns", { data: { Corefile: corefile() } });
  await expect(apply("log")).rejects.toThrow(/conflict with "zonesync"/);
  await unwire();
  await apply("log");
  expect(await text()).toBe(corefile({ inside: "log" }));
});
