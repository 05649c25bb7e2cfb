import { strict as assert } from "node:assert";
import { loadZone } from "../../src/answer/zone-data.ts";
import type { ZoneTable } from "../../src/answer/zone-table.ts";
import { CLASS, RCODE, TYPE } from "../../src/dns/codes.ts";
import { UDP_SIZE } from "../../src/dns/edns.ts";
import { FormatError } from "../../src/dns/errors.ts";
import { formatLine } from "../../src/dns/line.ts";
import { FLAG, HEADER_BYTES, type Message, parseMessage } from "../../src/dns/message.ts";
import { buildMessage } from "../../src/dns/message-builder.ts";
import { parentOf } from "../../src/dns/name.ts";
import { parseName } from "../../src/dns/name-text.ts";
import { masterFile, whyNotPlain } from "../../src/loader/coredns/plain.ts";
import { joinLines, totalCounts } from "../../src/store/lines.ts";
import { DamageError } from "../../src/store/version.ts";
import { exampleTable, respond, tableOf } from "../support/answers/engine.ts";
import { replyOf } from "../support/answers/replies.ts";
import type { Random } from "./random.ts";
import { latin1, ORIGIN, soaOf, someRecords, type Target } from "./target.ts";

const HASH = "0123456789abcdefghijklmnopqrstuv";
/** Each takes the engine down a path of its own. */
const LINES = [
  "example. 300 IN NSEC a.example. SOA",
  `example. 300 IN NSEC3PARAM 1 0 1 ab\n${HASH}.example. 300 IN NSEC3 1 1 1 ab ${HASH} A`,
  "a.example. 300 IN RRSIG MX 13 2 300 20300101000000 20200101000000 1 example. AAAA",
  "a.example. 300 IN MX 1 x.w.example.",
  "*.w.example. 300 IN A 192.0.2.1",
  "*.c.example. 300 IN CNAME x.d.example.",
  "d.example. 300 IN DNAME w.example.",
  "loop.example. 300 IN DNAME x.loop.example.",
  "sub.example. 300 IN NS ns.sub.example.\nns.sub.example. 300 IN A 192.0.2.1",
  `big.example. 300 IN TXT ${`"${"x".repeat(250)}" `.repeat(4).trim()}`,
];
const NAMES = ["", "a.", "x.w.", "x.c.", "x.loop.", "x.sub.", "big.", "absent."].map((labels) => `${labels}example.`);
const TYPES = [TYPE.A, TYPE.MX, TYPE.TXT, TYPE.DS, TYPE.RRSIG, TYPE.ANY];

let table: Promise<ZoneTable> | undefined;

function questionSeed(random: Random): Buffer {
  const question = { name: parseName(random.pick(NAMES)), type: random.pick(TYPES), class: CLASS.IN };
  const edns = { udpSize: random.pick([512, 4096]), dnssecOk: random.oneIn(2), expire: "ask" as const };
  return buildMessage({ id: 1, question, edns: random.oneIn(3) ? undefined : edns });
}

function parsed(query: Buffer): Message | undefined {
  try {
    return parseMessage(query);
  } catch (error) {
    if (error instanceof FormatError) return undefined;
    throw error;
  }
}

/** Any query gets silence, or a reply that can be read and is no larger than was asked for. */
function checkReply(zones: ZoneTable, query: Buffer): void {
  const bytes = respond(zones, query, false);
  const isOwed = query.length >= HEADER_BYTES && (query.readUInt16BE(2) & FLAG.QR) === 0;
  assert.equal(bytes !== undefined, isOwed, "a query got silence, or something else got a reply");
  if (!bytes) return;
  const [asked, reply] = [parsed(query), parseMessage(bytes)];
  replyOf(reply);
  assert.equal(reply.id, query.readUInt16BE(0));
  assert.ok(bytes.length <= Math.min(UDP_SIZE, asked?.edns?.udpSize ?? 512), "the reply is too large");
  if (!asked?.question) assert.equal(reply.rcode, reply.opcode === 0 ? RCODE.FORMERR : RCODE.NOTIMP);
}

export const ANSWER_TARGETS: Record<string, Target> = {
  question: {
    declared: [],
    seed: questionSeed,
    async run(input) {
      table ??= exampleTable(...LINES);
      checkReply(await table, input);
    },
  },
  "zone to answer from": {
    declared: [DamageError],
    seed: (random) =>
      latin1(joinLines([...LINES.filter(() => random.oneIn(3)), ...someRecords(random).map(formatLine)])),
    async run(input) {
      const version = { origin: ORIGIN, soa: soaOf(1), inline: input.toString("latin1"), parts: [] };
      const data = await loadZone({ ...version, counts: totalCounts([]), fetch: () => assert.fail("it has no parts") });
      const zones = tableOf(data);
      if (!whyNotPlain({ origin: ORIGIN, data }, zones)) masterFile(data.version);
      const held = [...data.nodes()].slice(0, 10).flatMap((node) => node.records().slice(0, 4));
      const questions = [
        ...held.flatMap(({ owner, type }) => [owner, parentOf(owner)].map((name) => ({ name, type }))),
        ...NAMES.flatMap((name) => [TYPE.A, TYPE.ANY].map((type) => ({ name: parseName(name), type }))),
      ];
      for (const question of questions) {
        const edns = { udpSize: UDP_SIZE, dnssecOk: true };
        checkReply(zones, buildMessage({ id: 1, question: { ...question, class: CLASS.IN }, edns }));
      }
    },
  },
};
