import { strict as assert } from "node:assert";
import { ByteWriter } from "../../src/dns/byte-writer.ts";
import { CLASS, OPCODE, TYPE } from "../../src/dns/codes.ts";
import { FormatError } from "../../src/dns/errors.ts";
import { Deframer } from "../../src/dns/framing.ts";
import { canonicalWire, identityOf } from "../../src/dns/identity.ts";
import { parseKey } from "../../src/dns/key.ts";
import { FLAG, parseMessage, visitRecords } from "../../src/dns/message.ts";
import { buildMessage } from "../../src/dns/message-builder.ts";
import { namesEqual } from "../../src/dns/name.ts";
import { expandRdata } from "../../src/dns/rdata/wire.ts";
import { WireRecord } from "../../src/dns/record.ts";
import { Rejection } from "../../src/dns/sink.ts";
import { TsigChain } from "../../src/dns/tsig.ts";
import { DEFAULT_ZONE_LIMITS, StagingPool } from "../../src/store/limits.ts";
import { recordsOfText } from "../../src/store/line-reader.ts";
import { readText } from "../../src/store/read.ts";
import { draftReceiver } from "../../src/store/receiver.ts";
import type { Draft, Snapshot } from "../../src/store/version.ts";
import { Exchange } from "../../src/xfr/client/exchange.ts";
import type { Reader, TransferOutcome } from "../../src/xfr/client/reader.ts";
import { SoaReader } from "../../src/xfr/client/soa-reader.ts";
import { TransferReader } from "../../src/xfr/client/transfer-reader.ts";
import { UpdateReader } from "../../src/xfr/client/update-reader.ts";
import { TransferError } from "../../src/xfr/errors.ts";
import { Responder } from "../../src/xfr/server/responder.ts";
import type { HostedZone } from "../../src/xfr/server/zone.ts";
import { recordOf } from "../unit/dns/sample-records.ts";
import type { Random } from "./random.ts";
import { checkStorable, ORIGIN, SAMPLES, soaOf, someRecords, type Target } from "./target.ts";

const KEY = parseKey({ name: "k", algorithm: "hmac-sha256", secret: "c2VjcmV0" });
const now = () => 1_800_000_000_000;
const HELD = recordOf("A 192.0.2.1");
const IXFR_ONLY = { queryType: 65280, cannotIxfr: 3841 };
const BASE: Snapshot = {
  origin: ORIGIN,
  soa: soaOf(1),
  inline: `a.example. ${HELD.ttl} IN A 192.0.2.1\n`,
  parts: [],
  counts: { records: 2, bytes: 30, foreign: 0, withheld: 0 },
  fetch: () => assert.fail("an inline zone has no parts"),
};

/** The first byte of an input says how its messages are signed and what was asked. */
const MODE = { hasKey: 1, signLater: 2, kindShift: 2 };
const KINDS = ["axfr", "ixfr", "duxfr", "soa"] as const;
const TYPES = { axfr: TYPE.AXFR, ixfr: TYPE.IXFR, duxfr: TYPE.AXFR, soa: TYPE.SOA };

function someEdns(random: Random) {
  return random.oneIn(3) ? undefined : { udpSize: 1232, expire: 60, error: { code: 18, text: "no" } };
}

function startExchange(mode: number) {
  const kind = KINDS[(mode >> MODE.kindShift) & 3];
  const receiver = draftReceiver(ORIGIN, BASE, new StagingPool(DEFAULT_ZONE_LIMITS));
  const readers: Record<typeof kind, () => Reader<TransferOutcome<Draft> | WireRecord>> = {
    axfr: () => new TransferReader({ origin: ORIGIN, incremental: false, full: "yes" }, receiver),
    ixfr: () => new TransferReader({ origin: ORIGIN, held: 1, incremental: true, full: "yes" }, receiver),
    duxfr: () => new UpdateReader({ origin: ORIGIN, held: 1, target: 2 }, receiver),
    soa: () => new SoaReader(ORIGIN),
  };
  const key = mode & MODE.hasKey ? KEY : undefined;
  const query = { what: kind, origin: ORIGIN, type: TYPES[kind] };
  const exchange = new Exchange(query, readers[kind](), { key, edns: true, udp: false, now });
  const request = parseMessage(exchange.request(1));
  const primary = key && new TsigChain(key, now);
  primary?.verify(request);
  return { kind, exchange, question: request.question, primary };
}

function replySeed(random: Random): Buffer {
  const mode = random.below(16);
  const { kind, question, primary } = startExchange(mode);
  const [next, added] = [soaOf(2), someRecords(random)];
  const deletions = [
    WireRecord.of(HELD.owner, TYPE.A, CLASS.NONE, 0, HELD.rdata),
    WireRecord.of(HELD.owner, random.pick([TYPE.A, 255]), CLASS.ANY, 0, Buffer.alloc(0)),
  ];
  const records = {
    axfr: [next, ...added, next],
    ixfr: [next, BASE.soa, HELD, next, ...added, next],
    duxfr: [...deletions, ...added, next],
    soa: [next],
  }[kind];
  const cut = random.between(1, records.length);
  const out = new ByteWriter().u8(mode);
  for (const some of [records.slice(0, cut), records.slice(cut)].filter(({ length }) => length > 0)) {
    const head = { id: 1, flags: FLAG.QR | FLAG.AA, rcode: random.oneIn(10) ? 9 : 0, question, edns: someEdns(random) };
    const plain = buildMessage(head, { [kind === "duxfr" ? "authority" : "answer"]: some });
    const message = primary && !(mode & MODE.signLater) ? primary.sign(plain) : plain;
    out.u16(message.length).append(message);
  }
  return out.copy();
}

/** A signature made after the mutation lets it past the check, as a hostile holder of the key would get. */
function signed(message: Buffer, mode: number, chain: TsigChain | undefined): Buffer {
  const isSignable = message.length >= 12 && message.readUInt16BE(10) < 0xffff;
  return chain && mode & MODE.signLater && isSignable ? chain.sign(message) : message;
}

async function receiveReply(input: Buffer): Promise<void> {
  const { exchange, primary } = startExchange(input[0]);
  for (const message of new Deframer().push(input.subarray(1))) {
    if (exchange.receive(signed(message, input[0], primary)) !== "more") break;
  }
  const { outcome } = exchange.reader;
  if (exchange.refusal || !outcome) throw exchange.refusal ?? new TransferError("ConnectionLost", "ended early");
  if (!("sink" in outcome)) return;
  const draft = await outcome.sink.finish(outcome.soa);
  checkStorable(draft.soa);
  for await (const text of readText(draft)) for (const record of recordsOfText(text)) checkStorable(record);
}

function requestSeed(random: Random): Buffer {
  const mode = random.below(8);
  const [opcode, type, section] = random.pick([
    [OPCODE.NOTIFY, TYPE.SOA, "answer"],
    [OPCODE.QUERY, TYPE.SOA, undefined],
    [OPCODE.QUERY, TYPE.AXFR, undefined],
    [OPCODE.QUERY, TYPE.IXFR, "authority"],
    [OPCODE.QUERY, IXFR_ONLY.queryType, "authority"],
    [OPCODE.UPDATE, TYPE.AXFR, "additional"],
  ] as const);
  const head = { id: 1, opcode, question: { name: ORIGIN, type, class: CLASS.IN }, edns: someEdns(random) };
  const plain = buildMessage(head, section && { [section]: [soaOf(random.below(4))] });
  const isSigned = mode & MODE.hasKey && !(mode & MODE.signLater);
  const clock = random.oneIn(4) ? () => 0 : now;
  return Buffer.concat([Buffer.of(mode), isSigned ? new TsigChain(KEY, clock).sign(plain) : plain]);
}

const HOSTED: HostedZone = {
  keys: [KEY],
  ixfrOnly: IXFR_ONLY,
  notify: async () => true,
  notifyFailed() {},
  mayTransfer: async () => true,
  transferred() {},
  source: async () => ({
    soa: soaOf(2),
    secondsLeft: 60,
    async *records() {
      yield [HELD];
    },
    historyBytes: (serial) => (serial === 1 ? 100 : undefined),
    incrementFrom: async (serial) =>
      serial === 1 ? { from: BASE.soa, removed: [], added: [HELD], exceedsZone: false } : undefined,
  }),
};

async function answerRequest(input: Buffer): Promise<void> {
  const mode = input[0];
  const problems: string[] = [];
  const sent: Buffer[] = [];
  const responder = new Responder({
    zones: async (origin) => (namesEqual(origin, ORIGIN) ? HOSTED : undefined),
    now,
    maxTransfers: 1,
    onProblem: (message) => problems.push(message),
  });
  await responder.handle(signed(input.subarray(1), mode, new TsigChain(KEY, now)), {
    address: "127.0.0.1",
    transport: mode & 4 ? "udp" : "tcp",
    signal: new AbortController().signal,
    send: async (message) => void sent.push(Buffer.from(message)),
  });
  assert.deepEqual(problems, []);
  for (const bytes of sent) {
    const reply = parseMessage(bytes);
    assert.ok(reply.flags & FLAG.QR && bytes.length <= 0xffff);
    visitRecords(reply, reply.answer, checkStorable);
  }
}

export const WIRE_TARGETS: Record<string, Target> = {
  RDATA: {
    declared: [FormatError],
    seed(random) {
      const { type, rdata } = recordOf(random.pick(SAMPLES));
      return new ByteWriter().u16(type).append(rdata).copy();
    },
    run(input) {
      const type = (input[0] << 8) | input[1];
      const out = new ByteWriter();
      expandRdata(input, Math.min(2, input.length), Math.min(input.length, 2 + 0xffff), type, CLASS.IN, out);
      const record = WireRecord.of(ORIGIN, type, CLASS.IN, 0, out.view());
      identityOf(record);
      canonicalWire(record);
      checkStorable(record);
    },
  },
  reply: { declared: [TransferError, Rejection], seed: replySeed, run: receiveReply },
  request: { declared: [], seed: requestSeed, run: answerRequest },
};
