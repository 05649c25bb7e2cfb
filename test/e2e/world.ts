import dnsPacket from "dns-packet";
import type { Target } from "./target.ts";

type Files = Record<string, string>;

/** What surrounds zonesync, as pods in a namespace of their own: name servers, and a client. */
export class World {
  constructor(
    private readonly target: Target,
    readonly namespace: string,
  ) {}

  /** A stock CoreDNS behind a Service. It is the one name server whose image the cluster is sure to have. */
  async startServer(name: string, files: Files, clusterIP?: string): Promise<{ service: string; pod: string }> {
    const container = {
      image: this.target.images.coredns,
      args: ["-conf", "/files/Corefile"],
      volumeMounts: [{ name: "files", mountPath: "/files" }],
      readinessProbe: { tcpSocket: { port: 53 }, periodSeconds: 1 },
    };
    const ports = ["UDP", "TCP"].map((protocol) => ({ name: protocol.toLowerCase(), protocol, port: 53 }));
    await this.#create([
      { kind: "ConfigMap", metadata: { name }, data: files },
      { kind: "Service", metadata: { name }, spec: { selector: { name }, clusterIP, ports } },
      pod(name, container, { volumes: [{ name: "files", configMap: { name } }] }),
    ]);
    await this.#ready(name);
    const [service, address] = await Promise.all([
      this.#kubectl("get", "service", name, "-o=jsonpath={.spec.clusterIP}"),
      this.#kubectl("get", "pod", name, "-o=jsonpath={.status.podIP}"),
    ]);
    return { service, pod: address };
  }

  /** The kubelet refreshes a volume at once when its pod's annotations change. */
  async changeFiles(name: string, data: Files): Promise<void> {
    await this.#kubectl("patch", "configmap", name, "--type=merge", `--patch=${JSON.stringify({ data })}`);
    await this.#kubectl("annotate", "pod", name, "--overwrite", `changed=${Date.now()}`);
  }

  /** A server that is stopped is as silent as one behind a link that is down. */
  async signal(name: string, signal: "SIGSTOP" | "SIGCONT"): Promise<void> {
    const url = await this.#kubectl("get", "pod", name, "-o=jsonpath={.status.containerStatuses[0].containerID}");
    await this.target.killContainer?.(url.replace(/^\w+:\/\//, ""), signal);
  }

  log(name: string): Promise<string> {
    return this.#kubectl("logs", name);
  }

  /** An ordinary pod, with an ordinary resolver. Our image is the one at hand that can run a script. */
  async startClient(): Promise<void> {
    const command = ["node", "-e", "setInterval(() => {}, 1e6)"];
    await this.#create([pod("client", { image: this.target.images.zonesync, command })]);
    await this.#ready("client");
  }

  /** A name's address as the C library finds it in the client, or the error's code. */
  lookup(name: string): Promise<string> {
    return this.#evaluate(`(await dns.lookup(${JSON.stringify(name)}, 4)).address`);
  }

  /** The same, and how many milliseconds it took. */
  async timedLookup(name: string): Promise<string[]> {
    const timed = `await (async (start) => [(await dns.lookup(${JSON.stringify(name)})).address, Date.now() - start].join())(Date.now())`;
    return (await this.#evaluate(timed)).split(",");
  }

  /** The same for many lookups, which reach every replica. Each different result is listed once. */
  lookupOften(name: string): Promise<string> {
    const one = `dns.lookup(${JSON.stringify(name)}, 4).then(({ address }) => address, ({ code }) => code)`;
    return this.#evaluate(`[...new Set(await Promise.all(Array.from({ length: 30 }, () => ${one})))].join()`);
  }

  /**
   * Asks from the client until 30 look-ups in a row, which reach every replica, all give `expected`.
   * Gives the time at which they did, by the node's clock.
   */
  async timeOfResult(name: string, expected: string): Promise<number> {
    const fresh = `new dns.Resolver().resolve4(${JSON.stringify(name)}).then(String, ({ code }) => code)`;
    const all = `(await Promise.all(Array.from({ length: 30 }, () => ${fresh})))`;
    const loop = `while (${all}.some((got) => got !== ${JSON.stringify(expected)})) await new Promise((go) => setTimeout(go, 100));`;
    return Number(await this.#evaluate(`await (async () => { ${loop} return String(Date.now()); })()`));
  }

  reverse(address: string): Promise<string> {
    return this.#evaluate(`(await dns.lookupService(${JSON.stringify(address)}, 0)).hostname`);
  }

  /**
   * Asks for the names in turn, 50 times a second. No query is repeated, so each one that is lost shows.
   * It also keeps one UDP socket busy towards `direct`, as some platforms' cluster DNS does, and notes any refusal.
   */
  async startQueries(
    expected: Record<string, readonly string[]>,
    direct?: string,
  ): Promise<() => Promise<{ answered: number; failures: string[] }>> {
    const [name] = Object.keys(expected);
    const script = `
      const { Resolver } = require("node:dns/promises");
      let answered = 0;
      const failures = [];
      const expected = Object.entries(${JSON.stringify(expected)});
      let asked = 0;
      const ask = ([name, values]) => new Resolver({ timeout: 5000, tries: 1 }).resolve4(name)
        .then(String, ({ code }) => code)
        .then((got) => values.includes(got) ? answered++ : failures.push([new Date().toISOString(), name, got].join(" ")));
      const asking = setInterval(() => ask(expected[asked++ % expected.length]), 20);
      const direct = ${JSON.stringify(direct)};
      const question = Buffer.from("${dnsPacket.encode({ questions: [{ name, type: "A" }] }).toString("hex")}", "hex");
      const kept = require("node:dgram").createSocket("udp4").unref();
      kept.on("error", ({ code }) => failures.push(new Date().toISOString() + " " + code + " on the kept socket"));
      if (direct) kept.connect(53, direct, () => setInterval(() => kept.send(question), 20).unref());
      const server = require("node:net").createServer((socket) => { socket.destroy(); server.close(); clearInterval(asking); });
      server.listen(8000, "127.0.0.1");
      process.on("exit", () => console.log(JSON.stringify({ answered, failures })));`;
    await this.#create([pod("queries", { image: this.target.images.zonesync, command: ["node", "-e", script] })]);
    await this.#ready("queries");
    return async () => {
      // The pod may end before exec has returned. Waiting for it to succeed is the check.
      const stop = 'require("node:net").connect(8000, "127.0.0.1")';
      await this.#kubectl("exec", "queries", "--", "node", "-e", stop).catch(() => {});
      await this.#kubectl("wait", "pod/queries", "--for=jsonpath={.status.phase}=Succeeded", "--timeout=60s");
      const report = JSON.parse(await this.log("queries"));
      await this.#kubectl("delete", "pod/queries");
      return report;
    };
  }

  async #evaluate(expression: string): Promise<string> {
    const script = `import dns from "node:dns/promises";
      try { console.log(${expression}); } catch (error) { console.log(error.code); }`;
    return (await this.#kubectl("exec", "client", "--", "node", "--input-type=module", "-e", script)).trim();
  }

  async #create(objects: readonly object[]): Promise<void> {
    const items = objects.map((object) => ({ apiVersion: "v1", ...object }));
    const list = JSON.stringify({ apiVersion: "v1", kind: "List", items });
    await this.target.kubectl(["-n", this.namespace, "create", "-f", "-"], list);
  }

  async #ready(name: string): Promise<void> {
    await this.#kubectl("wait", `pod/${name}`, "--for=condition=Ready", "--timeout=120s");
  }

  #kubectl(...args: string[]): Promise<string> {
    return this.target.kubectl(["-n", this.namespace, ...args]);
  }
}

function pod(name: string, container: object, more: object = {}): object {
  const spec = {
    restartPolicy: "Never",
    terminationGracePeriodSeconds: 1,
    containers: [{ name, imagePullPolicy: "IfNotPresent", ...container }],
    ...more,
  };
  return { kind: "Pod", metadata: { name, labels: { name } }, spec };
}

/** The files of a CoreDNS that is the primary of these zones, notifies `notify`, and logs each request. */
export function serverFiles(zones: Files, notify = ""): Files {
  const transfer = `transfer {\n to * ${notify}\n}\n`;
  const files = Object.keys(zones).map((origin) => `file /files/${origin} ${origin} {\n reload 1s\n}\n`);
  const keys = Object.keys(zones).join(" ");
  return {
    ...zones,
    Corefile: `${keys} {\nlog\nerrors\n${files.join("")}${transfer}}\n.:53 {\ntemplate ANY ANY {\nrcode NXDOMAIN\n}\n}\n`,
  };
}
