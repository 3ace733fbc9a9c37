import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Admission, QUEUE } from "./admission.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** `ask` returns a call whose `state` is "waiting", "running" or the refusal's text. */
function setUp(execConcurrency, execNamespaceConcurrency) {
  const admission = new Admission({ execConcurrency, execNamespaceConcurrency });
  const settle = () => vi.advanceTimersByTimeAsync(0);
  const ask = async (key, signal?) => {
    const call = { state: "waiting", end: undefined };
    admission.admit(key, signal).then(
      (release) => Object.assign(call, { state: "running", end: () => (release(), settle()) }),
      (error) => (call.state = error.rawMessage),
    );
    await settle();
    return call;
  };
  const askMany = async (key, count) => {
    const calls = [];
    while (calls.length < count) calls.push(await ask(key));
    return calls;
  };
  return { admission, ask, askMany };
}

const states = (calls) => calls.map(({ state }) => state);

test("a namespace's extra commands wait in order, and hold up no other namespace", async () => {
  const { admission, ask, askMany } = setUp(4, 2);
  const calls = [...(await askMany("a", 4)), await ask("b")];
  expect(states(calls)).toEqual(["running", "running", "waiting", "waiting", "running"]);
  await calls[0].end();
  expect(states(calls.slice(2, 4))).toEqual(["running", "waiting"]);
  for (const call of calls.slice(1)) await call.end();
  expect(admission.isIdle).toBe(true);
});

test("a free place goes to the namespace that runs the fewest, though it asked last", async () => {
  const { ask, askMany } = setUp(3, 3);
  const greedy = await askMany("greedy", 6);
  const modest = await ask("modest");
  await greedy[0].end();
  expect(states([modest, greedy[3]])).toEqual(["running", "waiting"]);
});

test("namespaces that run as many take turns", async () => {
  const { askMany } = setUp(1, 1);
  const [a, b] = [await askMany("a", 3), await askMany("b", 2)];
  for (const call of [a[0], b[0], a[1], b[1], a[2]]) {
    expect(call.state).toBe("running");
    await call.end();
  }
});

test("busy namespaces leave an eighth of the host to those that run nothing", async () => {
  const { ask, askMany } = setUp(16, 16);
  expect(states(await askMany("busy", 15)).indexOf("waiting")).toBe(14);
  expect(states([await ask("b"), await ask("c"), await ask("d")])).toEqual(["running", "running", "waiting"]);
});

test("a wait ends at its limit or when the caller hangs up, and leaves nothing behind", async () => {
  const { admission, ask } = setUp(1, 1);
  const hangUp = new AbortController();
  const [first, ...rest] = [await ask("a"), await ask("a"), await ask("b"), await ask("c", hangUp.signal)];
  hangUp.abort();
  await vi.advanceTimersByTimeAsync(QUEUE.waitMs - 1);
  expect(states(rest)).toEqual(["waiting", "waiting", expect.stringContaining("canceled")]);
  await vi.advanceTimersByTimeAsync(1);
  expect(rest[0].state).toContain("a namespace may run 1 commands");
  expect(rest[1].state).toContain("the server is at its limit of 1");
  await first.end();
  expect(admission.isIdle).toBe(true);
});

test("a full queue refuses at once, and a newcomer displaces the namespace with most in it", async () => {
  const { ask, askMany } = setUp(1, 1);
  await ask("runner");
  const first = await askMany("0", QUEUE.perNamespace + 1);
  expect(states(first).lastIndexOf("waiting")).toBe(QUEUE.perNamespace - 1);
  for (let key = 1; key < QUEUE.total / QUEUE.perNamespace; key++)
    await askMany(`${key}`, QUEUE.perNamespace);
  expect((await ask("newcomer")).state).toBe("waiting");
  expect(states(first).lastIndexOf("waiting")).toBe(QUEUE.perNamespace - 2);
  expect((await ask("0")).state).toContain("no place came free");
});
