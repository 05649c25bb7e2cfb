/** How far a watch may lag behind our writes to one object before they are taken for someone else's. */
const REMEMBERED = 16;

/** Tells a watch that lags behind our writes to an object from one that shows another's write, or a restored etcd. */
export class OwnWrites {
  /** The resource version that the watch last showed, then those of our writes that it has yet to. */
  #versions: string[] = [];

  /** The precondition of the next write. Undefined if the object does not exist. */
  get latest(): string | undefined {
    return this.#versions.at(-1);
  }

  wrote(resourceVersion: string): void {
    this.#versions = [...this.#versions.slice(-REMEMBERED), resourceVersion];
  }

  /** Starts again from the object as it was read, or from its absence. */
  read(resourceVersion: string | undefined): void {
    this.#versions = resourceVersion === undefined ? [] : [resourceVersion];
  }

  /** Call after a new list, which leaves the watch no lag to plead. */
  relisted(): void {
    this.read(this.latest);
  }

  /** Whether the watch shows a version that we know. It never goes back, so those before that one no longer count. */
  explains(shown: string | undefined): boolean {
    const index = shown === undefined ? -1 : this.#versions.lastIndexOf(shown);
    if (index > 0) this.#versions = this.#versions.slice(index);
    return index >= 0;
  }
}
