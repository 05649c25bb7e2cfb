import { afterEach, beforeEach, expect, test, vi } from "vitest";
import type { KubeClient } from "../../../src/kube/client.ts";
import { Annotator } from "../../../src/operator/cluster-dns/confirm/annotations.ts";
import { quiet } from "../../support/kube-fixture.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["performance"] }));
afterEach(() => void vi.useRealTimers());

function setUp() {
  const patched: string[] = [];
  const pods = { patchStatus: async (name: string) => void patched.push(name) };
  const annotator = new Annotator({ resource: () => pods } as unknown as KubeClient, quiet);
  /** One look, and then a second passes. */
  const review = async (revision: string, runsIt: Record<string, boolean>) => {
    await annotator.review(revision, new Map(Object.entries(runsIt)), new AbortController().signal);
    vi.advanceTimersByTime(1000);
  };
  return { patched, review };
}

test("a pod that never loads a revision is annotated three times, and one that has it never", async () => {
  const { patched, review } = setUp();
  for (let second = 0; second < 600; second++) await review("a", { stuck: false, done: true });
  expect(patched).toEqual(["stuck", "stuck", "stuck"]);
});

test("an edit a second makes eight annotations, and then one in three seconds", async () => {
  const { patched, review } = setUp();
  for (let second = 0; second < 62; second++) await review(String(second), { dns: false });
  expect(patched).toHaveLength(8 + 20);
});

test("an edit that is undone before it loads is announced too, since the pod may have its file", async () => {
  const { patched, review } = setUp();
  await review("b", { dns: false });
  await review("a", { dns: true });
  await review("a", { dns: true });
  expect(patched).toHaveLength(2);
});
