import { createServer } from "node:net";

/**
 * Takes a machine-wide lock and gives the function that releases it, or undefined if it is taken.
 * It is an abstract Unix socket, so the kernel releases it when its holder dies.
 */
export function tryLock(name: string): Promise<(() => void) | undefined> {
  return new Promise((resolve, reject) => {
    const server = createServer().unref();
    server.on("error", (error: NodeJS.ErrnoException) =>
      error.code === "EADDRINUSE" ? resolve(undefined) : reject(error),
    );
    server.listen(`\0zonesync-${name}`, () => resolve(() => server.close()));
  });
}
