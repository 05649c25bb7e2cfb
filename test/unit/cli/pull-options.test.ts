import { expect, it } from "vitest";
import { readPullOptions } from "../../../src/cli/pull/options.ts";
import { parseKey } from "../../../src/dns/key.ts";
import { makeKey } from "../../support/keys.ts";
import { scratchFile } from "../../support/pull-fixture.ts";

const read = (...flags: string[]) => readPullOptions(["corp.test", "--primary", "ns.test.", ...flags]);

it("uses port 53 and IXFR, or with any TLS flag port 853 and the primary's name", () => {
  expect(read().primaries).toMatchObject([{ port: 53, transfer: "ixfr", tls: undefined }]);
  expect(read("--tls").primaries).toMatchObject([{ port: 853, tls: { serverName: "ns.test" } }]);
  expect(read("--tls-server-name", "x.test").primaries).toMatchObject([{ port: 853, tls: { serverName: "x.test" } }]);
});

it("reads a key file that Windows saved", () => {
  const key = makeKey("HMAC-SHA256");
  const file = scratchFile(Buffer.from(`\ufeff${key.fileText.replaceAll("\n", "\r\n")}`, "utf16le"));
  expect(read("--key", file).key).toEqual(parseKey(key));
});

it.each(["--key", "--out", "--tls-ca", "--tls-cert", "--tls-key", "--tls-server-name"])(
  "refuses an empty %s, as an unset variable gives it",
  (flag) => expect(() => read(flag, "")).toThrow(`${flag}: its value is empty`),
);

it.each([
  [["--key", "/no/such/file"], /--key: .*no such file/],
  [["--key", scratchFile("secret")], /--key: the file holds no key/],
  [["--tls-ca", scratchFile("x")], /--tls-ca: .*no certificate/],
  [["--tls-key", scratchFile("x")], /--tls-cert and --tls-key go together/],
  [["--tls", "--udp"], /clear text/],
  [["--transfer", "rsync"], /not one of ixfr, axfr, ixfr-only, duxfr/],
  [["--primary", "a:99999"], /is no address/],
  [["--idle-timeout", "0"], /from 1 to 86400/],
  [["--nope"], /no flag --nope/],
  [["second.test"], /was not expected/],
])("names the mistake in case %#", (flags, cause) => {
  expect(() => read(...flags)).toThrow(cause);
});

it.each(["a..b", `${"a".repeat(64)}.test`, ""])("refuses the zone name %j", (name) => {
  expect(() => readPullOptions([name, "--primary", "ns.test"])).toThrow(/label|name/);
});
