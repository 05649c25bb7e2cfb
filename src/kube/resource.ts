import { PatchStrategy } from "@kubernetes/client-node/dist/patch.js";
import { hasStatus, NOT_INSTALLED, refusal, type Status } from "./errors.ts";
import type { CallOptions, ObjectApi } from "./object-api.ts";
import type { ApiRequest, Transport } from "./transport.ts";
import type { KubeObject, ObjectMeta, ResourceType } from "./types.ts";

const METADATA = "application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1,application/json";
const METADATA_LIST = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1,application/json";
/** A page is parsed in one go, and a ConfigMap or a Secret may be a megabyte. */
const PAGE = { large: 50, small: 500 };
const LARGE_KINDS: readonly string[] = ["ConfigMap", "Secret"];
/** Skips one of the library's positional parameters. */
const _ = undefined;

export interface ListQuery {
  labelSelector?: string;
  fieldSelector?: string;
  metadataOnly?: boolean;
}

export interface ObjectList<T> {
  items: T[];
  resourceVersion: string;
}

export interface WatchEvent<T> {
  /** A bookmark's object has only a resourceVersion. */
  type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK";
  object: T;
}

export interface Preconditions {
  uid?: string;
  resourceVersion?: string;
}

export interface ResourceOptions {
  /** Keeps `metadata.managedFields`, which is large and seldom of use. */
  managedFields?: boolean;
}

interface Page {
  items: unknown[] | null;
  metadata?: { resourceVersion?: string; continue?: string };
}

/** How requests reach the API server. */
export interface Connection {
  transport: Transport;
  /** The library's API, for one call. */
  api(options: CallOptions): Promise<ObjectApi>;
  /** Whether reads go past the library, so that a process which only reads never loads it. */
  light: boolean;
}

/** The objects of one type, in one namespace or in the cluster. */
export class Resource<T extends KubeObject> {
  readonly type: ResourceType;
  readonly #connection: Connection;
  readonly #path: string;
  readonly #options: ResourceOptions;

  constructor(connection: Connection, type: ResourceType, namespace?: string, options: ResourceOptions = {}) {
    this.#options = options;
    this.type = type;
    this.#connection = connection;
    const root = type.apiVersion.includes("/") ? "apis" : "api";
    const scope = namespace === undefined ? "" : `/namespaces/${segment(namespace)}`;
    this.#path = `/${root}/${type.apiVersion}${scope}/${type.plural}`;
  }

  async get(name: string, signal?: AbortSignal): Promise<T | undefined> {
    const path = this.#pathOf(name);
    try {
      const object = this.#connection.light
        ? await this.#read({ path }, signal)
        : await (await this.#api({ path, signal })).read(this.#typed({ metadata: { name } }));
      return this.#received(object);
    } catch (error) {
      if (isAbsent(error)) return undefined;
      throw error;
    }
  }

  /** For an object that never changes. The API server's cache spares etcd, but may not have a new object yet. */
  async getImmutable(name: string, signal?: AbortSignal): Promise<T | undefined> {
    const request = { path: this.#pathOf(name), query: { resourceVersion: "0" } };
    try {
      return this.#received(await this.#read(request, signal));
    } catch (error) {
      if (isAbsent(error)) return await this.get(name, signal);
      throw error;
    }
  }

  async list(query: ListQuery = {}, signal?: AbortSignal): Promise<ObjectList<T>> {
    const items: T[] = [];
    const isLarge = !query.metadataOnly && LARGE_KINDS.includes(this.type.kind);
    for (let next: string | undefined; ; ) {
      const page = await this.#page(query, isLarge ? PAGE.large : PAGE.small, next, signal);
      for (const item of page.items ?? []) items.push(this.#received(item));
      next = page.metadata?.continue;
      if (!next) return { items, resourceVersion: page.metadata?.resourceVersion ?? "" };
    }
  }

  /** The resource version that a list would have now. */
  async currentVersion(query: ListQuery, signal?: AbortSignal): Promise<string> {
    return (await this.#page({ ...query, metadataOnly: true }, 1, undefined, signal)).metadata?.resourceVersion ?? "";
  }

  /** One watch request; `Informer` keeps going when it ends. The library's watch cannot ask for metadata alone. */
  async *watch(
    { labelSelector, fieldSelector, metadataOnly }: ListQuery,
    resourceVersion: string,
    silenceMs: number,
    signal?: AbortSignal,
  ): AsyncGenerator<WatchEvent<T>> {
    // The server is asked to end it well before `silenceMs`, so a longer silence can only be a dead connection.
    const timeoutSeconds = Math.max(1, Math.floor((silenceMs / 1000) * (0.6 + Math.random() * 0.2)));
    const request: ApiRequest = {
      method: "GET",
      path: this.#path,
      query: { watch: true, allowWatchBookmarks: true, labelSelector, fieldSelector, resourceVersion, timeoutSeconds },
      accept: metadataOnly ? METADATA : undefined,
    };
    const events = this.#connection.transport.stream<WatchEvent<T> | { type: "ERROR"; object: Status }>(
      request,
      silenceMs,
      signal,
    );
    for await (const event of events) {
      if (event.type === "ERROR") throw refusal(`watch ${this.#path}`, event.object.code ?? 500, event.object);
      yield { type: event.type, object: this.#received(event.object) };
    }
  }

  /** The JSON that a pod or Service gives for a GET, through the API server's proxy. */
  async proxy<Reply>(
    name: string,
    port: number,
    route: Pick<ApiRequest, "path" | "query">,
    signal?: AbortSignal,
  ): Promise<Reply> {
    const path = `${this.#pathOf(name)}:${port}/proxy${route.path}`;
    return await this.#read({ path, query: route.query }, signal);
  }

  /** The reply is only the metadata, unless `onStored` asks for the object as admission left it. */
  async create(object: T, signal?: AbortSignal, onStored?: (stored: T) => void): Promise<ObjectMeta> {
    const api = await this.#api({ path: this.#path, accept: onStored ? undefined : METADATA, signal });
    return this.#written(await api.create(this.#typed(object)), onStored);
  }

  /** Fails with 409 if the object has a resourceVersion, and it is no longer the current one. */
  async replace(object: T, signal?: AbortSignal, onStored?: (stored: T) => void): Promise<ObjectMeta> {
    const api = await this.#api({
      path: this.#pathOf(object.metadata.name),
      accept: onStored ? undefined : METADATA,
      signal,
    });
    return this.#written(await api.replace(this.#typed(object)), onStored);
  }

  async patch(name: string, mergePatch: object, signal?: AbortSignal): Promise<T> {
    return await this.#patch({ path: this.#pathOf(name), signal }, mergePatch, PatchStrategy.MergePatch);
  }

  /** A merge patch through the status subresource. */
  async patchStatus(name: string, mergePatch: object, signal?: AbortSignal): Promise<void> {
    const call = { path: `${this.#pathOf(name)}/status`, accept: METADATA, signal };
    await this.#patch(call, mergePatch, PatchStrategy.MergePatch);
  }

  /** Server-side apply. It is the only way to create an object under a role that is limited to its name. */
  async apply(object: T, signal?: AbortSignal): Promise<T> {
    const call = { path: this.#pathOf(object.metadata.name), signal };
    return await this.#patch(call, this.#typed(object), PatchStrategy.ServerSideApply);
  }

  /**
   * Replaces the whole status, and gives the new resource version. It does nothing if that object is gone, even if
   * another has taken its name.
   */
  async setStatus(name: string, uid: string, status: object, signal?: AbortSignal): Promise<string | undefined> {
    const operations = [
      { op: "test", path: "/metadata/uid", value: uid },
      { op: "add", path: "/status", value: status },
    ];
    const call = { path: `${this.#pathOf(name)}/status`, accept: METADATA, signal };
    try {
      return (await this.#patch(call, operations, PatchStrategy.JsonPatch)).metadata.resourceVersion;
    } catch (error) {
      // A failed test and an invalid status get the same code, as do a missing object and a missing subresource.
      if (!hasStatus(error, 404, 422) || (await this.get(name, signal))?.metadata.uid === uid) throw error;
      return undefined;
    }
  }

  async delete(name: string, preconditions?: Preconditions, signal?: AbortSignal): Promise<void> {
    const api = await this.#api({ path: this.#pathOf(name), signal });
    const options = { apiVersion: "v1", kind: "DeleteOptions", preconditions };
    try {
      await api.delete(this.#typed({ metadata: { name } }), _, _, _, _, _, options);
    } catch (error) {
      if (!hasStatus(error, 404)) throw error;
    }
  }

  async #page(query: ListQuery, limit: number, next: string | undefined, signal?: AbortSignal): Promise<Page> {
    const { transport, api, light } = this.#connection;
    const { labelSelector, fieldSelector, metadataOnly } = query;
    const accept = metadataOnly ? METADATA_LIST : undefined;
    const path = this.#path;
    if (light) {
      const query = { labelSelector, fieldSelector, limit, continue: next };
      return await transport.json({ method: "GET", path, query, accept }, signal);
    }
    const { apiVersion, kind } = this.type;
    const call = await api({ path, accept, signal });
    return await call.list(apiVersion, kind, _, _, _, _, fieldSelector, labelSelector, limit, next);
  }

  async #patch(call: CallOptions, body: object, strategy: PatchStrategy): Promise<T> {
    const api = await this.#api(call);
    const [manager, force] = strategy === PatchStrategy.ServerSideApply ? ["zonesync", true] : [];
    return this.#received(await api.patch(body, _, _, manager, force, strategy));
  }

  #api(call: CallOptions): Promise<ObjectApi> {
    return this.#connection.api({ ...call, lane: this.#path });
  }

  #read<Reply>(route: Pick<ApiRequest, "path" | "query">, signal?: AbortSignal): Promise<Reply> {
    return this.#connection.transport.json({ ...route, method: "GET", lane: this.#path }, signal);
  }

  /** An object as the library takes it. Its serializer passes a time that is already text. */
  #typed(object: KubeObject): { apiVersion: string; kind: string; metadata: { name: string } } {
    return { ...object, apiVersion: this.type.apiVersion, kind: this.type.kind };
  }

  #pathOf(name: string): string {
    return `${this.#path}/${segment(name)}`;
  }

  #written(reply: unknown, onStored: ((stored: T) => void) | undefined): ObjectMeta {
    const stored = this.#received(reply);
    onStored?.(stored);
    return stored.metadata;
  }

  /** Lists leave out each item's type, and metadata-only replies give another. */
  #received(reply: unknown): T {
    const object = reply as T;
    const { managedFields: _unused, ...lean } = object.metadata;
    const metadata = this.#options.managedFields ? object.metadata : lean;
    return { ...object, apiVersion: this.type.apiVersion, kind: this.type.kind, metadata };
  }
}

/** Names come from users' objects, and must not be able to lead a request to another path. */
function segment(name: string): string {
  if (/^\.{0,2}$|[/%]/.test(name)) throw new RangeError(`${JSON.stringify(name)} is not a Kubernetes name`);
  return encodeURIComponent(name);
}

function isAbsent(error: unknown): boolean {
  return hasStatus(error, 404) && error.reason !== NOT_INSTALLED;
}
