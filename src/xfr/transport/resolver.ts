import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { unlessAborted } from "../../async/wait.ts";
import type { AddressGuard } from "../../dns/address-guard.ts";
import { plainAddress } from "../../dns/networks.ts";
import { TransferError } from "../errors.ts";

export type Lookup = (host: string) => Promise<string[]>;

const FRESH_MS = 30_000;
/** The system's resolver may take a minute to give up, and cannot be cancelled. */
const LOOKUP_MS = 10_000;
/** With an earlier answer at hand, a slow resolver is not waited for. Its answer counts from when it comes. */
const RENEWAL_MS = 250;

async function systemLookup(host: string): Promise<string[]> {
  return (await lookup(host, { all: true })).map(({ address }) => address);
}

/** Finds the addresses of peers. It keeps the last good answer, since a peer's name may lie in the zone it serves. */
export class HostResolver {
  readonly #lookups = new Map<string, { at: number; done: Promise<void> }>();
  readonly #lastGood = new Map<string, string[]>();

  constructor(
    private readonly guard: AddressGuard,
    private readonly now: () => number,
    private readonly find: Lookup = systemLookup,
  ) {}

  /** The addresses that `host` last had, with no look-up. */
  lastAddressesOf(host: string): string[] {
    return isIP(host) ? [plainAddress(host)] : (this.#lastGood.get(host) ?? []);
  }

  /** Every address of `host`, whether or not it may be contacted. */
  async addressesOf(host: string): Promise<string[]> {
    if (isIP(host)) return this.lastAddressesOf(host);
    let last = this.#lookups.get(host);
    if (!last || this.now() - last.at >= FRESH_MS) {
      last = { at: this.now(), done: this.#lookUp(host) };
      this.#lookups.set(host, last);
    }
    await last.done;
    return this.lastAddressesOf(host);
  }

  /** The addresses of `host` that may be contacted. The check follows the look-up, so no name can get round it. */
  async reachable(host: string, signal?: AbortSignal): Promise<string[]> {
    const addresses = await (signal ? unlessAborted(this.addressesOf(host), signal) : this.addressesOf(host));
    const allowed = addresses.filter((address) => !this.guard.objection(address));
    if (allowed.length > 0) return allowed;
    throw new TransferError("AddressNotAllowed", `may not be contacted: ${this.guard.objection(addresses[0])}`);
  }

  /** Forgets every other host. Age is no guide, since the last good answer is needed most after a long outage. */
  retain(hosts: ReadonlySet<string>): void {
    for (const known of [this.#lookups, this.#lastGood]) {
      for (const host of known.keys()) if (!hosts.has(host)) known.delete(host);
    }
  }

  async #lookUp(host: string): Promise<void> {
    const timeout = new AbortController();
    const waitMs = this.#lastGood.has(host) ? RENEWAL_MS : LOOKUP_MS;
    const timer = setTimeout(() => timeout.abort({ code: "ETIMEOUT" }), waitMs).unref();
    const found = this.find(host).then((addresses) => this.#lastGood.set(host, addresses.map(plainAddress)));
    try {
      await unlessAborted(found, timeout.signal);
    } catch (error) {
      if (this.#lastGood.has(host)) return;
      this.#lookups.delete(host);
      const { code } = error as NodeJS.ErrnoException;
      throw new TransferError("Unreachable", `has no address (${code}): check the name, or give an IP address`);
    } finally {
      clearTimeout(timer);
    }
  }
}
