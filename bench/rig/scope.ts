/** Collects what must be stopped when a measurement ends, however it ends. */
export type Defer = (cleanUp: () => unknown) => void;

export async function scoped<T>(work: (defer: Defer) => Promise<T>): Promise<T> {
  const cleanUps: (() => unknown)[] = [];
  try {
    return await work((cleanUp) => cleanUps.unshift(cleanUp));
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}
