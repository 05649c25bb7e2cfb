import type { IncomingMessage, ServerResponse } from "node:http";
import { CLASS, isMetaType, rcodeName, TYPE } from "../dns/codes.ts";
import { describeExtendedError, UDP_SIZE } from "../dns/edns.ts";
import { FormatError } from "../dns/errors.ts";
import { formatLine } from "../dns/line.ts";
import { FLAG, parseMessage, type Question } from "../dns/message.ts";
import { buildMessage } from "../dns/message-builder.ts";
import { parseTypedName } from "../dns/name-text.ts";
import { parseType } from "../dns/rdata/types.ts";
import type { Server } from "../net/server.ts";
import { socketTransport } from "../net/transport.ts";
import { readReply } from "../resolver/reply.ts";

/** Longer than CoreDNS waits for a loader, so that its own verdict gets through. */
const TIMEOUT_MS = 7000;
const MAX_OPEN = 8;

/** What the replica replied, with each record as a line, or why it did not. */
export type QueryResult =
  { rcode: string; recursionAvailable: boolean; answer: string[]; extendedError?: string } | { failure: string };

/** Throws a FormatError unless this is an ordinary question. */
export function parseQuestion(name: string, typeText: string): Question {
  const type = parseType(typeText.toUpperCase() === "ANY" ? `TYPE${TYPE.ANY}` : typeText);
  if (isMetaType(type) && type !== TYPE.ANY) throw new FormatError(`no record has the type ${typeText}`);
  return { name: parseTypedName(name), type, class: CLASS.IN };
}

function resultOf(bytes: Buffer, title: string): QueryResult {
  try {
    const message = parseMessage(bytes);
    const error = message.edns?.error;
    const answer = readReply(message).answer.map(formatLine);
    const recursionAvailable = (message.flags & FLAG.RA) !== 0;
    return {
      rcode: rcodeName(message.rcode),
      recursionAvailable,
      answer,
      extendedError: error && describeExtendedError(error),
    };
  } catch (error) {
    return { failure: `${title} sent a malformed reply: ${(error as Error).message}` };
  }
}

/** Over TCP, as cluster DNS asks. */
function ask(server: Server, title: string, question: Question): Promise<QueryResult> {
  return new Promise((resolve) => {
    const end = (result: QueryResult): void => {
      clearTimeout(timer);
      channel.close();
      resolve(result);
    };
    const timer = setTimeout(end, TIMEOUT_MS, { failure: `${title} does not answer` });
    const channel = socketTransport(server, "tcp", {
      message: (bytes) => end(resultOf(bytes, title)),
      error: (code) => end({ failure: `${title} is not listening (${code})` }),
    });
    channel.send(buildMessage({ id: 0, flags: FLAG.RD, question, edns: { udpSize: UDP_SIZE } }));
  });
}

/**
 * `GET /query?name=NAME&type=TYPE` asks this pod's DNS port, for those who can reach it only by HTTP. The caller
 * chooses the question and nothing else, so it learns and causes no more than a DNS client could.
 */
export function queryRoute(
  server: Server,
  title: string,
): (request: IncomingMessage, response: ServerResponse) => Promise<void> {
  let open = 0;
  return async ({ method, url = "" }, response) => {
    const send = (status: number, body: object): void => {
      response.writeHead(status, { "content-type": "application/json" }).end(`${JSON.stringify(body)}\n`);
    };
    if (method !== "GET") return send(405, { message: "only GET is allowed" });
    if (open >= MAX_OPEN) return send(429, { message: `${MAX_OPEN} questions are open already` });
    const query = new URLSearchParams(url.slice(url.indexOf("?")));
    open++;
    try {
      send(200, await ask(server, title, parseQuestion(query.get("name") ?? "", query.get("type") ?? "A")));
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      send(400, { message: error.message });
    } finally {
      open--;
    }
  };
}
