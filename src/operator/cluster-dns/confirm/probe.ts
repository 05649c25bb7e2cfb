import { randomBytes, randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { getServers } from "node:dns";
import { on, once } from "node:events";
import { isIPv6 } from "node:net";
import dnsPacket from "dns-packet";
import { Deadline } from "../../../async/deadline.ts";
import { RCODE } from "../../../dns/codes.ts";
import { parseHostAndPort } from "../../../dns/networks.ts";

export type ProbeResult = "loaded" | "gone" | "unknown";

/** A reply with a record, a denial, or neither: an error or silence. */
export type Answer = { kind: "answered"; data: string } | { kind: "denied" | "failed" };

type Question = { type: "A" | "TXT"; name: string };

const FAILED: Answer = { kind: "failed" };
/** Each query comes from a new port, and so reaches a random replica. This many miss one of 20 once in 500 times. */
const QUERIES = 120;
const AT_ONCE = 10;
const TRY_MS = 1000;

/** Asks cluster DNS whether any of its replicas still answers one of the marker names. */
export async function probe(
  markers: readonly string[],
  resolver: string | undefined,
  signal: AbortSignal,
): Promise<ProbeResult> {
  const servers = resolver ? [resolver] : getServers();
  for (let asked = 0; asked < QUERIES; asked += AT_ONCE) {
    const names = markers.flatMap((name) => Array<string>(AT_ONCE).fill(name));
    const answers = await Promise.all(names.map((name) => ask({ type: "A", name }, servers, signal)));
    if (answers.some(({ kind }) => kind === "answered")) return "loaded";
    if (answers.some(({ kind }) => kind === "failed")) return "unknown";
  }
  return "gone";
}

/** Asks one replica of cluster DNS which revision of our block it runs. */
export function askMarker(name: string, server: string, signal: AbortSignal): Promise<Answer> {
  return ask({ type: "A", name }, [server], signal);
}

/** Looks up a name in `zone` as a pod would. Each name is new, so that no cache can answer. */
export async function lookUpThrough(
  servers: readonly string[],
  zone: string,
  signal: AbortSignal,
): Promise<Answer["kind"]> {
  const lookUp = async () =>
    (await ask({ type: "TXT", name: `${randomBytes(6).toString("hex")}.${zone}` }, servers, signal)).kind;
  const first = await lookUp();
  // One denial may come from a replica that is on its way out.
  return first === "denied" ? await lookUp() : first;
}

/** Tries each server in turn, twice over, as a pod's resolver does. */
async function ask(question: Question, servers: readonly string[], signal: AbortSignal): Promise<Answer> {
  for (const server of [...servers, ...servers]) {
    const answer = await query(question, server, signal).catch(() => FAILED);
    if (answer.kind !== "failed") return answer;
  }
  return FAILED;
}

async function query(question: Question, server: string, parent: AbortSignal): Promise<Answer> {
  const { host, port } = parseHostAndPort(server);
  const id = randomInt(0x10000);
  const request = dnsPacket.encode({ id, type: "query", flags: dnsPacket.RECURSION_DESIRED, questions: [question] });
  // The waits below see each error. This listener is for one that comes after them.
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4").on("error", () => {});
  const deadline = new Deadline(TRY_MS, parent);
  const { signal } = deadline;
  try {
    signal.throwIfAborted();
    socket.connect(port, host);
    await once(socket, "connect", { signal });
    socket.send(request);
    for await (const [bytes] of on(socket, "message", { signal })) {
      const reply = dnsPacket.decode(bytes);
      if (reply.id === id && reply.type === "response") return answerIn(reply, question);
    }
    return FAILED;
  } finally {
    deadline.dispose();
    socket.close();
  }
}

function answerIn({ flags = 0, answers = [] }: dnsPacket.Packet, { type }: Question): Answer {
  const record = answers.find((answer) => answer.type === type);
  if (record && "data" in record) return { kind: "answered", data: String(record.data) };
  const rcode = flags & 15;
  const isDenial = (rcode === RCODE.NOERROR || rcode === RCODE.NXDOMAIN) && !(flags & dnsPacket.TRUNCATED_RESPONSE);
  return isDenial ? { kind: "denied" } : FAILED;
}
