import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { backoff } from "../async/backoff.ts";
import { pause } from "../async/wait.ts";
import { hasStatus } from "./errors.ts";
import type { ListQuery, Resource } from "./resource.ts";
import type { KubeObject } from "./types.ts";

export interface InformerHandlers<T> {
  log: Logger;
  onChange(object: T): void;
  onDelete(object: T): void;
  /** Follows each list but the first. A write that the informer does not show by now has been undone, or is very new. */
  onRelist?(): void;
}

export interface InformerTiming {
  /** How long a stream may say nothing before it counts as dead. */
  silenceMs: number;
  firstRetryMs: number;
  maxRetryMs: number;
}

const TIMING: InformerTiming = { silenceMs: 50_000, firstRetryMs: 100, maxRetryMs: 3000 };
/** A stream that lasted this long was working, however it ended. */
const HEALTHY_MS = 900;
const WARN_EVERY_MS = 30_000;

/** Keeps a copy of the objects that match a query, through any failure of the API server. */
export class Informer<T extends KubeObject> {
  /** Resolves once the first list has been delivered, and so never if `run` is aborted before that. */
  readonly synced: Promise<void>;
  readonly #resource: Resource<T>;
  readonly #query: ListQuery;
  readonly #handlers: InformerHandlers<T>;
  readonly #timing: InformerTiming;
  readonly #log: Logger;
  readonly #objects = new Map<string, T>();
  #markSynced = (): void => {};
  /** Where to resume, or undefined if a list must come first. */
  #version: string | undefined;
  #hasListed = false;
  #warnedAt: number | undefined;

  constructor(
    resource: Resource<T>,
    query: ListQuery,
    handlers: InformerHandlers<T>,
    timing?: Partial<InformerTiming>,
  ) {
    this.#resource = resource;
    this.#query = query;
    this.#handlers = handlers;
    this.#timing = { ...TIMING, ...timing };
    this.#log = handlers.log.child({ watch: resource.type.plural });
    this.synced = new Promise((resolve) => {
      this.#markSynced = resolve;
    });
  }

  get objects(): ReadonlyMap<string, T> {
    return this.#objects;
  }

  async run(signal: AbortSignal): Promise<void> {
    let failures = 0;
    while (!signal.aborted) {
      let streamingSince = Number.POSITIVE_INFINITY;
      let failed = false;
      try {
        this.#version ??= await this.#list(signal);
        streamingSince = performance.now();
        const from = this.#version;
        await this.#follow(from, signal);
        if (this.#version === from && (await this.#isAheadOfServer(from, signal))) this.#version = undefined;
      } catch (error) {
        if (signal.aborted) return;
        failed = true;
        this.#report(error);
        // One failure is a lost connection. After more, the server may be back with another history, from a backup.
        if (hasStatus(error, 410) || failures > 0) this.#version = undefined;
      }
      if (performance.now() - streamingSince >= HEALTHY_MS) failures = failed ? 1 : 0;
      else failures++;
      if (failures > 0) await pause(backoff(failures, this.#timing.firstRetryMs, this.#timing.maxRetryMs), signal);
    }
  }

  async #list(signal: AbortSignal): Promise<string> {
    const { items, resourceVersion } = await this.#resource.list(this.#query, signal);
    const listed = new Map(items.map((item) => [item.metadata.name, item]));
    const deleted = [...this.#objects.values()].filter(
      ({ metadata }) => listed.get(metadata.name)?.metadata.uid !== metadata.uid,
    );
    for (const { metadata } of deleted) this.#objects.delete(metadata.name);
    // Not by resource version: a restored etcd gives out the same ones again, for other content.
    const changed = items.filter((item) => !isDeepStrictEqual(this.#objects.get(item.metadata.name), item));
    // All of it goes in first, so that no handler sees half a list.
    for (const object of changed) this.#objects.set(object.metadata.name, object);
    for (const object of deleted) this.#deliver("onDelete", object);
    for (const object of changed) this.#deliver("onChange", object);
    if (this.#hasListed) this.#handlers.onRelist?.();
    this.#hasListed = true;
    this.#markSynced();
    return resourceVersion;
  }

  /** A watch from a version that a restored etcd has yet to reach gets no error. It only stays empty. */
  async #isAheadOfServer(version: string, signal: AbortSignal): Promise<boolean> {
    return Number(await this.#resource.currentVersion(this.#query, signal)) < Number(version);
  }

  async #follow(from: string, signal: AbortSignal): Promise<void> {
    for await (const { type, object } of this.#resource.watch(this.#query, from, this.#timing.silenceMs, signal)) {
      if (signal.aborted) return;
      this.#reportRecovery();
      this.#version = object.metadata.resourceVersion;
      if (type === "DELETED") {
        this.#objects.delete(object.metadata.name);
        this.#deliver("onDelete", object);
      } else if (type !== "BOOKMARK") {
        this.#objects.set(object.metadata.name, object);
        this.#deliver("onChange", object);
      }
    }
  }

  #deliver(handler: "onChange" | "onDelete", object: T): void {
    try {
      this.#handlers[handler](object);
    } catch (err) {
      // The other objects must still get through.
      this.#log.error({ err, object: object.metadata.name }, "a watch handler failed");
    }
  }

  /** An expired version is routine, and an outage is one warning, not one for every retry. */
  #report(error: unknown): void {
    const now = performance.now();
    const shouldWarn =
      !hasStatus(error, 410) && (this.#warnedAt === undefined || now - this.#warnedAt >= WARN_EVERY_MS);
    if (shouldWarn) this.#warnedAt = now;
    this.#log[shouldWarn ? "warn" : "debug"](`the watch failed and will be retried: ${(error as Error).message}`);
  }

  #reportRecovery(): void {
    if (this.#warnedAt !== undefined) this.#log.info("the watch is working again");
    this.#warnedAt = undefined;
  }
}
