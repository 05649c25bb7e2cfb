import { createHash } from "node:crypto";

/** A name under which CoreDNS says which Corefile it runs. */
export const GENERATION_NAME = "corefile.zonesync.invalid";

export interface ZoneBlock {
  /** As `corefileName` spells it. */
  name: string;
  file: string;
  /** `slow` is for a zone that failed to load, and `none` for one whose file CoreDNS would parse at every poll. */
  poll: "fast" | "slow" | "none";
  fallthrough: boolean;
  /** The zone's delegations, as `corefileName` spells them. */
  cuts: readonly string[];
}

export interface CorefileOptions {
  port: number;
  bind?: string;
  /** Between CoreDNS's looks at each zone's file. By default it grows with the number of zones. */
  pollMs?: number;
  metricsPort?: number;
  /** How long CoreDNS goes on answering after SIGTERM. */
  lameduckSeconds?: number;
  /** Where the relay listens, on loopback. Without it, CoreDNS is only an authoritative server. */
  relayPort?: number;
}

export const SLOW_POLL_MS = 2000;
/** Only `lameduck` is wanted of `health`, but it polls its own port, and would warn every second of port 0. */
const HEALTH_PORT = 8181;

/** About 500 looks a second in all, which costs CoreDNS a few percent of a core. */
export function pollInterval(zones: number, { pollMs }: CorefileOptions): number {
  return pollMs ?? Math.min(1000, Math.max(10, zones * 2));
}

function quoted(text: string): string {
  return `"${text}"`;
}

/** The Corefile, and the generation that CoreDNS will answer once it runs it. A new `nonce` forces a reload. */
export function renderCorefile(
  zones: readonly ZoneBlock[],
  options: CorefileOptions,
  nonce: string,
): { text: string; generation: string } {
  const { port, bind, metricsPort, lameduckSeconds, relayPort } = options;
  const block = (names: readonly string[], lines: (string | false | undefined | 0)[]): string => {
    const keys = names.map((name) => quoted(`dns://${name}:${port}`)).join(" ");
    const body = [bind && `bind ${bind}`, ...lines].flatMap((line) => (line ? line.split("\n") : []));
    return `${keys} {\n${body.map((line) => `    ${line}\n`).join("")}}\n`;
  };
  const common = [
    "errors",
    metricsPort && `prometheus :${metricsPort}`,
    relayPort && "header {\n    response set ra\n}",
  ];
  // The relay answers every query, so health checks would tell nothing.
  const relay =
    relayPort && `forward . 127.0.0.1:${relayPort} {\n    force_tcp\n    max_fails 0\n    max_concurrent 1000\n}`;
  const intervals = { fast: pollInterval(zones.length, options), slow: SLOW_POLL_MS, none: 0 };

  const blocks = zones.map(({ name, file, poll, fallthrough }) => {
    const through = fallthrough && relay;
    const source = `file ${quoted(file)} {\n    reload ${intervals[poll]}ms\n${through ? "    fallthrough\n" : ""}}`;
    return block([name], [...common, source, through]);
  });
  if (relay) {
    // Two blocks with one key would be fatal at start-up.
    const relayed = new Set([".", ...zones.flatMap(({ cuts }) => cuts)]);
    for (const { name } of zones) relayed.delete(name);
    relayed.delete(`${GENERATION_NAME}.`);
    if (relayed.size > 0) blocks.push(block([...relayed], [...common, relay]));
  }

  const generation = createHash("sha256")
    .update(JSON.stringify([blocks, options, nonce]))
    .digest("hex")
    .slice(0, 16);
  const control = block(
    [`${GENERATION_NAME}.`],
    [
      "reload 2s 1s",
      lameduckSeconds && `health 127.0.0.1:${HEALTH_PORT} {\n    lameduck ${lameduckSeconds}s\n}`,
      `template IN TXT {\n    answer "{{ .Name }} 0 IN TXT ${generation}"\n}`,
    ],
  );
  return { text: ["# Written by zonesync loader. Edits are overwritten.\n", control, ...blocks].join(""), generation };
}
