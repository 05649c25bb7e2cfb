// Preloaded into a program under `--expose-gc`. Garbage that is merely not collected yet would hide a leak, or fake one.
process.on("SIGUSR2", () => {
  globalThis.gc();
  // Buffers are freed a moment after their collection.
  setTimeout(() => {
    globalThis.gc();
    process.stderr.write(`memory ${JSON.stringify(process.memoryUsage())}\n`);
  }, 50);
});
