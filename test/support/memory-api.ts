import { ApiError } from "../../src/kube/errors.ts";
import type { KubeObject, ObjectMeta } from "../../src/kube/types.ts";

/** The objects of one type, with the API server's preconditions and no I/O, for tests that own the clock. */
export class MemoryResource<T extends KubeObject> {
  readonly objects = new Map<string, T>();
  /** While it is set, every write fails with it. */
  fault: Error | undefined;
  #version = 0;

  /** How many creates and replaces there have been. */
  get writes(): number {
    return this.#version;
  }

  async get(name: string): Promise<T | undefined> {
    return this.objects.get(name);
  }

  async create(object: T): Promise<ObjectMeta> {
    this.#check(!this.objects.has(object.metadata.name));
    return this.#store(object);
  }

  async replace(object: T): Promise<ObjectMeta> {
    const { name, resourceVersion } = object.metadata;
    this.#check(this.objects.get(name)?.metadata.resourceVersion === resourceVersion);
    return this.#store(object);
  }

  /** Only of metadata. */
  async patch(name: string, patch: object): Promise<T> {
    const { metadata } = patch as KubeObject;
    const old = this.objects.get(name) as T;
    const labels = { ...old.metadata.labels, ...metadata.labels };
    return { ...old, metadata: await this.replace({ ...old, metadata: { ...old.metadata, ...metadata, labels } }) };
  }

  /** Gives the function that brings back this moment, resource versions and all, as a restore of etcd does. */
  snapshot(): () => void {
    const [objects, version] = [[...this.objects], this.#version];
    return () => {
      this.objects.clear();
      for (const [name, object] of objects) this.objects.set(name, object);
      this.#version = version;
    };
  }

  async delete(name: string, { resourceVersion }: { resourceVersion?: string } = {}): Promise<void> {
    this.#check(!resourceVersion || this.objects.get(name)?.metadata.resourceVersion === resourceVersion);
    this.objects.delete(name);
  }

  #check(precondition: boolean): void {
    if (this.fault) throw this.fault;
    if (!precondition) throw new ApiError("the object has changed", 409, "Conflict");
  }

  #store(object: T): ObjectMeta {
    const metadata = { ...object.metadata, resourceVersion: String(++this.#version) };
    this.objects.set(metadata.name, { ...object, metadata });
    return metadata;
  }
}
