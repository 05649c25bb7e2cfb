// The steps of docs/primaries.md, on servers that have their default settings and already feed a BIND secondary.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { describe, expect, type TestContext, test } from "vitest";
import { parseKey } from "../../src/dns/key.ts";
import { type Key, makeKey } from "../support/keys.ts";
import { filler, MemoryZone, serve } from "../support/memory-server.ts";
import { freePort } from "../support/ports.ts";
import { type StockKind, type StockPrimary, stockPrimary } from "../support/primaries/stock.ts";
import { run } from "../support/process.ts";
import { programPath } from "../support/programs.ts";
import { pull, scratchFile } from "../support/pull-fixture.ts";
import { startSecondary } from "../support/real-secondary.ts";
import { smallZone } from "../support/zones.ts";

const ORIGIN = "corp.example.com";
/** Where the existing secondary's requests come from, so that its ACL entry does not also admit zonesync. */
const EXISTING = "127.0.0.2";
const key = makeKey("hmac-sha256", "corp-transfer");
const withKey = ["--key", scratchFile(key.fileText)];
const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
/** Large enough that BIND finds an increment smaller than the zone. */
const zoneText = (serial: number) => smallZone(ORIGIN, [...filler(`${ORIGIN}.`, 20), `v${serial} TXT x`], { serial });

/** Puts loopback addresses and a real secret in the place of the examples. None may be left, or NOTIFY would go there. */
function localize(text: string, replacements: Record<string, string>): string {
  let result = text.replace(/^ *(#|\/\/).*\n/gm, "").replace(/replace\+this\S+=/, key.secret);
  for (const [from, to] of Object.entries(replacements)) result = result.replaceAll(from, to);
  expect(result).not.toMatch(/198\.51\.100|203\.0\.113|192\.0\.2/);
  return result;
}

/** A primary that is not yet started, our NOTIFY listener, and the port of the existing secondary. */
async function site(kind: StockKind, { onTestFinished }: TestContext, zone = zoneText(1)) {
  const primary = await stockPrimary(kind, ORIGIN, zone);
  onTestFinished(async () => void (await primary.process.kill()));
  const notified = new MemoryZone(`${ORIGIN}.`, key);
  const listener = await serve([notified]);
  onTestFinished(listener.close);
  const ports = { zonesync: listener.port, existing: await freePort() };

  async function startExisting(existingKey?: Key) {
    const options = { port: ports.existing, primaryPort: primary.port, origins: [`${ORIGIN}.`], source: EXISTING };
    const secondary = await startSecondary("bind", { ...options, key: existingKey });
    onTestFinished(async () => void (await secondary.process.kill()));
    await secondary.reaches(ORIGIN, 1);
    return secondary;
  }
  return { primary, notified, ports, startExisting };
}

type Ports = { zonesync: number; existing: number };

/** What the example's `existing` stands for. */
const knotExisting = (dir: string, { existing }: Ports) => `remote:
  - id: existing
    address: 127.0.0.1@${existing}
acl:
  - id: existing
    address: ${EXISTING}
    action: transfer
template:
  - id: default
    storage: "${dir}"
    notify: existing
    acl: existing
`;

const knotExample = (dir: string, ports: Ports) =>
  knotExisting(dir, ports) +
  localize(read("examples/primaries/knot.conf"), { "198.51.100.53": `127.0.0.1@${ports.zonesync}` });

/** The configuration of each server before the example is merged into it, and after. */
const CONFIGS = {
  bind: (_dir: string, { zonesync, existing }: Ports) => [
    `zone "${ORIGIN}" {
      type primary; file "${ORIGIN}.zone"; allow-transfer { ${EXISTING}; }; also-notify { 127.0.0.1 port ${existing}; };
    };`,
    localize(read("examples/primaries/named.conf").replace(/(also-notify.*)203\.0\.113\.2/, "$1EXISTING"), {
      "198.51.100.53": `127.0.0.1 port ${zonesync}`,
      EXISTING: `127.0.0.1 port ${existing}`,
      "203.0.113.2": EXISTING,
    }),
  ],
  knot: (dir: string, ports: Ports) => [
    `${knotExisting(dir, ports)}zone:\n  - domain: ${ORIGIN}\n`,
    knotExample(dir, ports),
  ],
  nsd(_dir: string, { zonesync, existing }: Ports) {
    const pattern = `pattern:\n name: existing\n provide-xfr: ${EXISTING} NOKEY\n notify: 127.0.0.1@${existing} NOKEY\n`;
    const example = localize(read("examples/primaries/nsd.conf"), { "198.51.100.53": `127.0.0.1@${zonesync}` });
    return [`zone:\n name: ${ORIGIN}\n zonefile: ${ORIGIN}.zone\n`, example].map(
      (zone) => `${pattern}${zone} include-pattern: existing\n`,
    );
  },
};

describe.concurrent("an example configuration", () => {
  test.for(["bind", "knot", "nsd"] as const)(
    "of %s serves zonesync, and the existing secondary",
    async (kind, context) => {
      const { primary, notified, ports, startExisting } = await site(kind, context);
      const [before, after] = CONFIGS[kind](primary.dir, ports);
      await primary.runWith(before);
      const existing = await startExisting();
      await primary.runWith(after);

      const out = ["--out", scratchFile()];
      expect((await pull(ORIGIN, primary)).stderr).toMatch(/REFUSED|NOTAUTH/);
      expect((await pull(ORIGIN, primary, ...withKey, ...out)).stderr).toMatch(/by AXFR/);
      writeFileSync(primary.zoneFile, zoneText(2));
      process.kill(primary.process.pid ?? Number.NaN, "SIGHUP");
      await primary.process.waitFor(() => notified.hints.includes(2), 30_000);
      await existing.reaches(ORIGIN, 2);
      expect((await pull(ORIGIN, primary, ...withKey, ...out)).stderr).toMatch(/by IXFR/);
    },
  );

  test("of Knot outlasts a reader that stalls, and the error names the setting if it is left out", async (context) => {
    // More than the kernel buffers for a connection.
    const large = smallZone(ORIGIN, filler(`${ORIGIN}.`, 4000, 3000));
    const { primary, ports } = await site("knot", context, large);
    const stalling = createServer((client) => {
      const upstream = connect(primary.port, primary.address);
      for (const socket of [client, upstream]) socket.on("error", () => client.destroy());
      client.pipe(upstream);
      upstream.once("readable", async () => {
        await stall();
        upstream.pipe(client);
      });
    });
    await once(stalling.listen(0, "127.0.0.1"), "listening");
    context.onTestFinished(() => void stalling.close());
    const slowPull = () => pull(ORIGIN, stalling.address() as AddressInfo, ...withKey, "--out", scratchFile());
    const example = knotExample(primary.dir, ports).replace(/^.*notify:.*\n/gm, "");

    let stall = () => primary.process.waitFor(/TCP, .*timeout/, 30_000);
    await primary.runWith(example.replace(/^server:\n.*tcp-io-timeout.*\n/m, ""));
    expect((await slowPull()).stderr).toMatch(/before the reply was complete.*Knot, raise its tcp-io-timeout/);

    // Three times the default timeout.
    stall = () => new Promise((resolve) => setTimeout(resolve, 1500));
    await primary.runWith(example);
    expect((await slowPull()).stderr).toMatch(/by AXFR/);
  });
});

describe.concurrent("the commands for PowerDNS", () => {
  const section =
    read("docs/primaries.md")
      .split("\n## ")
      .find((text) => text.startsWith("PowerDNS")) ?? "";
  const blocks = [...section.matchAll(/```sh\n(.*?)```/gs)].map(([, block]) => block);
  const [createDatabase, look, addKey, addAddress] = blocks;
  const oldKey = makeKey("hmac-sha256", "old-transfer");

  function shell({ dir }: StockPrimary, script: string): Promise<string> {
    const pdnsutil = `pdnsutil() { "${programPath("pdnsutil")}" --config-dir="${dir}" "$@"; }`;
    return run("sh", ["-ec", `${pdnsutil}\n${script}`], { env: { SECRET: key.secret } });
  }

  test("are all run here", () => {
    expect(blocks).toHaveLength(4);
  });

  test.for([
    { name: "a key, beside a secondary with a key", steps: addKey, existingKey: oldKey },
    { name: "a key, beside a secondary with none", steps: addKey, setting: /`(send-signed-notify=\w+)`/ },
    { name: "an address, beside a secondary with no key", steps: addAddress },
  ])("add $name", async ({ steps, existingKey, setting }, context) => {
    const { primary, notified, ports, startExisting } = await site("powerdns", context);
    const { dir } = primary;
    const documented = (block: string) =>
      shell(
        primary,
        localize(block, {
          "/var/lib/powerdns": dir,
          "198.51.100.53": `127.0.0.1:${ports.zonesync}`,
          "198.51.100.0/24": "127.0.0.1/32",
        }),
      );
    const control = (...args: string[]) => run(programPath("pdns_control"), [`--config-dir=${dir}`, ...args]);

    writeFileSync(`${dir}/zones.conf`, `zone "${ORIGIN}" { type master; file "${primary.zoneFile}"; };\n`);
    // The default would let all of loopback transfer.
    let config = `launch=bind\nbind-config=${dir}/zones.conf\nprimary=yes\nallow-axfr-ips=\n`;
    await primary.runWith(config);
    await documented(createDatabase);
    config += `bind-dnssec-db=${dir}/bind-dnssec.db\n`;
    await primary.runWith(config);
    const allowExisting = existingKey
      ? `pdnsutil import-tsig-key ${existingKey.name} hmac-sha256 ${existingKey.secret}
         pdnsutil set-meta ${ORIGIN} TSIG-ALLOW-AXFR ${existingKey.name}`
      : `pdnsutil set-meta ${ORIGIN} ALLOW-AXFR-FROM ${EXISTING}/32`;
    await shell(primary, `${allowExisting}\npdnsutil set-meta ${ORIGIN} ALSO-NOTIFY 127.0.0.1:${ports.existing}`);
    const existing = await startExisting(existingKey);

    expect(await documented(look)).toContain(`ALSO-NOTIFY = 127.0.0.1:${ports.existing}`);
    if (existingKey) notified.keys.push(parseKey(existingKey));
    if (setting) await primary.runWith(`${config}${setting.exec(section)?.[1]}\n`);
    const transfer = () => pull(ORIGIN, primary, ...(steps === addKey ? withKey : []));
    expect((await transfer()).stderr).toMatch(/NOTAUTH/);
    await documented(steps);
    expect((await transfer()).stderr).toMatch(/by AXFR/);

    writeFileSync(primary.zoneFile, zoneText(2));
    await control("bind-reload-now", ORIGIN);
    notified.hints.length = 0;
    // By itself it looks for new serials only once a minute.
    await control("notify", ORIGIN);
    await primary.process.waitFor(() => notified.hints.length > 0, 30_000);
    await existing.reaches(ORIGIN, 2);
    // After a refusal BIND tries again from 127.0.0.1, where it would pass for zonesync.
    expect(existing.process.log).not.toMatch(/NOTAUTH/);
    expect((await transfer()).stdout).toContain(`v2.${ORIGIN}.`);
  });
});
