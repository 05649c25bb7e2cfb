import { strict as assert } from "node:assert";
import { TYPE } from "../../src/dns/codes.ts";
import { formatLine, parseLine } from "../../src/dns/line.ts";
import { parseName } from "../../src/dns/name-text.ts";
import type { WireRecord } from "../../src/dns/record.ts";
import { isServable } from "../../src/dns/servable.ts";
import { ODD, ORDINARY, recordOf, UNSERVABLE } from "../unit/dns/sample-records.ts";
import type { Random } from "./random.ts";

export interface Target {
  /** The errors with which it may refuse an input. */
  declared: readonly (abstract new (
    ...args: never[]
  ) => Error)[];
  /** Makes an input that is valid, or nearly. */
  seed(random: Random): Buffer;
  run(input: Buffer): unknown;
}

export const ORIGIN = parseName("example.");
export const SAMPLES = [...ORDINARY, ...ODD, ...UNSERVABLE];
export const OWNERS = ["example.", "a.example.", "*.B.example.", "\\$\\.\\000\\ x.example.", "outside.test."];

export function latin1(text: string): Buffer {
  return Buffer.from(text, "latin1");
}

export function soaOf(serial: number): WireRecord {
  return recordOf(`SOA ns.example. admin.example. ${serial} 2 3 4 5`, "example.");
}

export function someRecords(random: Random, most = 4): WireRecord[] {
  const samples = Array.from({ length: random.between(1, most) }, () => random.pick(SAMPLES));
  const records = samples.map((sample) => recordOf(sample, random.pick(OWNERS)));
  // All of them must fit one message.
  return records.filter(({ type, rdata }) => type !== TYPE.SOA && rdata.length < 4096);
}

/** Whatever a parser accepts must be safe to store: one printable line, no directive, and the same record again. */
export function checkStorable(record: WireRecord): void {
  isServable(record);
  const line = formatLine(record);
  assert.ok(!/^[$; ]|[^ -~]/.test(line), "the stored line is no plain line");
  let back: WireRecord;
  try {
    back = parseLine(line);
  } catch (error) {
    assert.fail(`the stored line cannot be read: ${(error as Error).message}`);
  }
  assert.ok(back.wire.equals(record.wire), "the stored line gives another record");
}
