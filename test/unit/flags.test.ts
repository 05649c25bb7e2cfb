import { expect, test } from "vitest";
import { HelpWanted, list, parseFlags, portNumber, single, toggle, UsageError } from "../../src/cli/flags.ts";

const FLAGS = {
  name: single("NAME", "a name", String),
  port: single("N", "a port", portNumber, 53),
  nets: list("CIDRS", "networks", String),
  elect: toggle("a switch"),
};
const parse = (...args: string[]) => parseFlags(args, "Usage", FLAGS).values;

test("flags are read as Kubernetes manifests write them", () => {
  expect(parse("--name=a", "--nets", "x, y", "--nets=z", "--elect=true")).toEqual({
    name: "a",
    port: 53,
    nets: ["x", "y", "z"],
    elect: true,
  });
  expect(parse("--name", "a", "--port", "5353", "--elect=false", "--nets=")).toEqual({
    name: "a",
    port: 5353,
    nets: [],
    elect: false,
  });
});

test.each([
  [[], "--name: it is required"],
  [["--name", "--elect"], "--name needs NAME"],
  [["--name=a", "--port=0"], '--port: "0" is not a whole number from 1 to 65535'],
  [["--name=a", "--prot=1"], "there is no flag --prot"],
  [["--name=a", "--elect=yes"], "--elect needs no value, or true or false"],
  [["--name=a", "stray"], '"stray" was not expected'],
])("%j is refused", (args, message) => {
  expect(() => parse(...args)).toThrow(new UsageError(message));
});

test("help lists each flag with its default", () => {
  expect(() => parse("--help")).toThrow(HelpWanted);
  expect(() => parse("-h")).toThrow(/--port N +a port \(default 53\)/);
});
