import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Checker } from "../chaos/checker.ts";
import { type ModelRecord, ZoneModel } from "../chaos/model.ts";
import { startCoreDns } from "../support/coredns.ts";
import { freePort } from "../support/ports.ts";
import { type Process, tempDir } from "../support/process.ts";

const SERIAL = 110;

function withOld(model: ZoneModel, prefix: string): ModelRecord[] {
  const isOld = ({ name }: ModelRecord) => name.startsWith(prefix);
  return [...model.records(SERIAL).filter((it) => !isOld(it)), ...model.records(SERIAL - 1).filter(isOld)];
}

/** What CoreDNS serves under serial 110, by the first label of each zone. */
const PLANTED: Record<string, (model: ZoneModel) => ModelRecord[]> = {
  whole: (model) => model.records(SERIAL),
  "old-part": (model) => withOld(model, "hop3"),
  "skipped-change": (model) => withOld(model, "slot"),
  "old-records": (model) => model.records(SERIAL - 1),
  "missing-part": (model) => model.records(SERIAL).filter(({ name }) => !name.startsWith("filler2.")),
};

let coredns: Process;
let port: number;

function checkerOf(label: string, offered = SERIAL + 5): Checker {
  return new Checker(Object.assign(new ZoneModel(`${label}.test`, 4), { offered }), port);
}

async function kindsOf(checker: Checker): Promise<string[]> {
  await checker.round();
  return [...new Set(checker.violations.map(({ kind }) => kind))];
}

beforeAll(async () => {
  const dir = tempDir("checker");
  port = await freePort();
  const blocks = Object.entries(PLANTED).map(([label, records]) => {
    const { model } = checkerOf(label);
    writeFileSync(join(dir, label), model.text(SERIAL, records(model)));
    return `${model.origin}:${port} {\n  bind 127.0.0.1\n  file ${join(dir, label)}\n}\n`;
  });
  writeFileSync(join(dir, "Corefile"), blocks.join(""));
  coredns = await startCoreDns(join(dir, "Corefile"));
});
afterAll(() => coredns?.kill());

test("the checker passes a whole version", async () => {
  const checker = checkerOf("whole");
  expect(await kindsOf(checker)).toEqual([]);
  expect(checker.serial).toBe(SERIAL);
});

test.each(Object.keys(PLANTED).slice(1))("the checker catches a planted torn version: %s", async (label) => {
  expect(await kindsOf(checkerOf(label))).toEqual(["torn"]);
});

test("the checker catches a serial that goes back, one that the primary never had, and an error", async () => {
  expect(await kindsOf(Object.assign(checkerOf("whole"), { serial: SERIAL + 1 }))).toEqual(["went back"]);
  expect(await kindsOf(checkerOf("whole", SERIAL - 1))).toEqual(["invented"]);
  expect(await kindsOf(checkerOf("not-served"))).toEqual(["failed"]);
});
