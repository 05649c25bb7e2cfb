import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import type { AddressGuard } from "../../dns/address-guard.ts";
import { plainAddress } from "../../dns/networks.ts";
import { TransferError } from "../errors.ts";

export type Lookup = (host: string) => Promise<string[]>;

const FRESH_MS = 30_000;
/** The system's resolver may take a minute to give up, and cannot be cancelled. */
const LOOKUP_MS = 10_000;

/** Stops waiting for `work` when `signal` aborts. */
function until<Value>(work: Promise<Value>, signal: AbortSignal): Promise<Value> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

async function systemLookup(host: string): Promise<string[]> {
  return (await lookup(host, { all: true })).map(({ address }) => address);
}

/** Finds the addresses of peers. It keeps the last good answer, since a peer's name may lie in the zone it serves. */
export class HostResolver {
  readonly #known = new Map<string, { at: number; addresses: Promise<string[]> }>();

  constructor(
    private readonly guard: AddressGuard,
    private readonly now: () => number,
    private readonly find: Lookup = systemLookup,
  ) {}

  /** Every address of `host`, whether or not it may be contacted. */
  addressesOf(host: string): Promise<string[]> {
    if (isIP(host)) return Promise.resolve([plainAddress(host)]);
    const last = this.#known.get(host);
    if (last && this.now() - last.at < FRESH_MS) return last.addresses;
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort({ code: "ETIMEOUT" }), LOOKUP_MS).unref();
    const lookedUp = until(this.find(host), patience.signal).finally(() => clearTimeout(timer));
    const addresses = lookedUp.then(
      (found) => found.map(plainAddress),
      (error: NodeJS.ErrnoException) => {
        if (last) return last.addresses;
        this.#known.delete(host);
        throw new TransferError("Unreachable", `has no address (${error.code}): check the name, or give an IP address`);
      },
    );
    this.#known.set(host, { at: this.now(), addresses });
    return addresses;
  }

  /** The addresses of `host` that may be contacted. The check follows the look-up, so no name can get round it. */
  async reachable(host: string, signal?: AbortSignal): Promise<string[]> {
    const addresses = await (signal ? until(this.addressesOf(host), signal) : this.addressesOf(host));
    const allowed = addresses.filter((address) => !this.guard.objection(address));
    if (allowed.length > 0) return allowed;
    throw new TransferError("AddressNotAllowed", `may not be contacted: ${this.guard.objection(addresses[0])}`);
  }
}
