import type { Random } from "./random.ts";

export const MAX_INPUT_BYTES = 1 << 17;

const EDGE_BYTES = [0, 1, 2, 12, 41, 63, 64, 127, 128, 0xc0, 250, 251, 252, 254, 255];
const EDGE_WORDS = [0, 1, 6, 41, 250, 255, 256, 0x3fff, 0x7fff, 0xc000, 0xc00c, 0xffff];
const TOKENS = [
  ...'\\ \\\\ \\# \\0 \\000 \\010 \\255 \\256 \\. . .. @ * " "" ( ) ; ;! $ $$ , = : :: / - ! { } [ ] # // /* */'.split(
    " ",
  ),
  ..."0 -1 255 256 65535 65536 2147483648 4294967295 4294967296 99999999999999999999999 1e9 0x10 1.5 NaN 1w2d".split(
    " ",
  ),
  ..."IN CH ANY NONE CLASS0 CLASS65536 TYPE0 TYPE41 TYPE65536 SOA TSIG key65535 mandatory alpn".split(" "),
  ..."$ORIGIN $TTL $INCLUDE $GENERATE constructor __proto__ null true [] {} [null] [{}]".split(" "),
  ...[" ", "\t", "\n", "\r\n", "\0", "\xff", "\xa0", "\xb5", "\xdf"],
].map((token) => Buffer.from(token, "latin1"));

function splice(input: Buffer, at: number, dropped: number, put: Buffer): Buffer {
  return Buffer.concat([input.subarray(0, at), put, input.subarray(at + dropped)]);
}

function piece(source: Buffer, random: Random): Buffer {
  const start = random.below(source.length);
  return source.subarray(start, start + 1 + random.below(random.pick([2, 8, 64])));
}

/** The start and length of the word around `at`. */
function wordAt(input: Buffer, at: number): [number, number] {
  const inWord = (byte: number) => byte > 32 && !',:="'.includes(String.fromCharCode(byte));
  let [start, end] = [at, at];
  while (inWord(input[start - 1])) start--;
  while (inWord(input[end])) end++;
  return [start, end - start];
}

type Mutation = (input: Buffer, at: number, random: Random, other: Buffer) => Buffer;

const MUTATIONS: readonly Mutation[] = [
  (input, at, random) => splice(input, at, 1, Buffer.of(input[at] ^ (1 << random.below(8)))),
  (input, at, random) => splice(input, at, 1, Buffer.of(input[at] + random.pick([-1, 1]))),
  (input, at, random) => splice(input, at, 1, Buffer.of(random.pick(EDGE_BYTES))),
  (input, at, random) => {
    // The second choice is a compression pointer to somewhere near.
    const word = random.oneIn(2) ? random.pick(EDGE_WORDS) : 0xc000 | random.below(at + 4);
    return splice(input, at, 2, Buffer.of(word >> 8, word));
  },
  (input, at, random) => splice(input, at, random.between(1, 8), Buffer.alloc(0)),
  (input, at, random) => splice(input, at, 0, random.bytes(random.between(1, 4))),
  (input, at) => input.subarray(0, at),
  (input, at, random) => splice(input, at, 0, random.pick(TOKENS)),
  (input, at, random) => splice(input, ...wordAt(input, at), random.pick(TOKENS)),
  (input, at, random, other) => splice(input, at, random.below(8), piece(other, random)),
  (input, at, random, other) => {
    const [start, length] = wordAt(other, random.below(other.length));
    return splice(input, ...wordAt(input, at), other.subarray(start, start + length));
  },
  (input, at, random) => {
    // Long runs find lengths that overflow, and work that grows faster than the input.
    const unit = random.oneIn(2) ? random.pick(TOKENS) : input.subarray(at, at + random.between(1, 8));
    const length = random.oneIn(40) ? random.pick([65_535, 100_000]) : random.pick([16, 63, 64, 255, 256, 1024]);
    return unit.length > 0 ? splice(input, at, 0, Buffer.alloc(length, unit)) : input;
  },
];

/** A few changes to `input`, some with pieces of `other`. */
export function mutate(input: Buffer, other: Buffer, random: Random): Buffer {
  let result = input;
  for (let count = random.pick([1, 1, 1, 2, 2, 3, 6]); count > 0; count--) {
    result = random.pick(MUTATIONS)(result, random.below(result.length + 1), random, other);
  }
  return result.subarray(0, MAX_INPUT_BYTES);
}
