import type { ByteWriter } from "../byte-writer.ts";
import { writeNameWire } from "../name-text.ts";
import type { Words } from "../words.ts";
import { readIpv4 } from "./addresses.ts";
import { type Field, toTheEnd } from "./field.ts";
import { MAX_U32, parseNumber } from "./numbers.ts";

const FLAGS = new Map(Object.entries({ LOCAL: 0x10000, SCOPE: 0x80000000 }));

/** Reads the `[LOCAL] [SCOPE] L2 C900` that Windows DNS starts both types with. Returns the word after it. */
function readSettings(words: Words, out: ByteWriter): string {
  let flags = 0;
  const timeouts: Record<string, number> = { L: 0, C: 0 };
  for (;;) {
    const word = words.next("a WINS server or domain");
    const upper = word.toUpperCase();
    const flag = FLAGS.get(upper);
    if (flag !== undefined) flags |= flag;
    else if (/^[LC]\d+$/.test(upper)) timeouts[upper[0]] = parseNumber(upper.slice(1), MAX_U32);
    else {
      out.u32(flags).u32(timeouts.L).u32(timeouts.C);
      return word;
    }
  }
}

// Both numbers are for private use, so on the wire they may hold anything.

export const WINS_SERVERS: Field = {
  size: toTheEnd,
  read(words, out) {
    const servers = [readSettings(words, out)];
    while (words.more()) servers.push(words.next("a WINS server"));
    out.u32(servers.length);
    for (const server of servers) readIpv4(server, out);
  },
};

export const WINS_DOMAIN: Field = {
  size: toTheEnd,
  read: (words, out) => writeNameWire(readSettings(words, out), words.origin, out),
};
