import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { startCoreDns } from "../../test/support/coredns.ts";
import { freePort } from "../../test/support/ports.ts";
import { tempDir } from "../../test/support/process.ts";
import type { Defer } from "./scope.ts";

/** A CoreDNS that forwards every name to one server, as the operator's block does: over TCP, with no cache. */
export async function startClusterDns(defer: Defer, serverPort: number): Promise<number> {
  const [port, corefile] = [await freePort(), join(tempDir("cluster-dns"), "Corefile")];
  writeFileSync(
    corefile,
    `.:${port} {\nbind 127.0.0.1\nerrors\nforward . 127.0.0.1:${serverPort} {\nforce_tcp\n}\n}\n`,
  );
  const coredns = await startCoreDns(corefile);
  defer(() => coredns.kill());
  return port;
}
