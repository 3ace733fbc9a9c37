import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { createClient } from "@connectrpc/connect";
import fc from "fast-check";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { FileService } from "../../gen/troved/v1/files_pb.js";
import { KeyService } from "../../gen/troved/v1/keys_pb.js";
import { reasonOf, refusal } from "../errors.js";
import { MESSAGE_MAX_BYTES, MiB } from "../limits.js";
import { serveRpc } from "../server.js";
import { connectTo } from "../transport.js";
import { PREFACE } from "./frames.js";

const echo = { writeFile: ({ path, content }) => ({ file: { path, sizeBytes: BigInt(content.length) } }) };

async function link(handlers, interceptors = []) {
  const directory = mkdtempSync(join(tmpdir(), "troved-link-"));
  const address = { path: join(directory, "socket") };
  const routes = (router) => router.service(FileService, { ...echo, ...handlers });
  const start = () => serveRpc({ address, routes, interceptors, log: pino({ level: "silent" }) });
  let server = await start();
  onTestFinished(() => server.close(0).then(() => rmSync(directory, { recursive: true })));
  const transport = connectTo("peer", address);
  const restart = async (between) => {
    await server.close(0);
    await between();
    server = await start();
  };
  return { files: createClient(FileService, transport), transport, address, restart };
}

async function* endless(message, onEach = () => {}) {
  for (;;) yield (onEach(), message);
}

test("calls of any size, refused or not, at once and in turn, each get their own answer", async () => {
  const { files } = await link({
    writeFile: (request) =>
      request.path === "no" ? Promise.reject(refusal("not_found", "é")) : echo.writeFile(request),
  });
  const call = fc.record({
    path: fc.constantFrom("a", "b", "no"),
    size: fc.oneof(fc.nat(20), fc.nat(9000), fc.nat(600_000)),
  });
  const property = fc.asyncProperty(fc.array(call), async (calls) => {
    const answers = calls.map(({ path, size }) =>
      files.writeFile({ path, content: Buffer.alloc(size) }).then(
        ({ file }) => `${file.path} ${file.sizeBytes}`,
        (error) => `${reasonOf(error)} ${error.rawMessage}`,
      ),
    );
    expect(await Promise.all(answers)).toEqual(
      calls.map(({ path, size }) => (path === "no" ? "not_found é" : `${path} ${size}`)),
    );
  });
  await fc.assert(property, { seed: 6, numRuns: 40 });
});

test("a refusal comes through while the caller is still sending, and before a large message is read", async () => {
  const guard = (next) => (request) =>
    request.header.has("key") ? next(request) : Promise.reject(refusal("unauthenticated", "who?"));
  const { files, transport } = await link({}, [guard]);
  const known = { headers: { key: "k" } };
  const tooLarge = { content: Buffer.alloc(MESSAGE_MAX_BYTES) };
  expect(await files.writeFile(tooLarge).catch(reasonOf)).toBe("unauthenticated");
  expect(await files.uploadFile(endless({ data: Buffer.alloc(MiB) })).catch(reasonOf)).toBe(
    "unauthenticated",
  );
  expect(await files.writeFile(tooLarge, known).catch(reasonOf)).toBe("too_large");
  expect(await createClient(KeyService, transport).getIdentity({}, known).catch(reasonOf)).toBe(
    "unimplemented",
  );
  expect((await files.writeFile({ path: "a" }, known)).file.path).toBe("a");
});

test("a side that does not read holds the other back, and a hang-up reaches the handler", async () => {
  const [signals, data] = [[], Buffer.alloc(MiB)];
  const hangUp = new AbortController();
  let sent = 0;
  const { files } = await link({
    downloadFile: (_, { signal }) => (signals.push(signal), endless({ data }, () => sent++)),
    async uploadFile(requests, { signal }) {
      signals.push(signal);
      await once(hangUp.signal, "abort");
      for await (const request of requests) expect(request.data).toHaveLength(MiB);
    },
  });
  const download = files.downloadFile({}, hangUp)[Symbol.asyncIterator]();
  await download.next();
  const upload = files
    .uploadFile(
      endless({ data }, () => sent++),
      hangUp,
    )
    .catch(reasonOf);
  await delay(200);
  expect(sent).toBeLessThan(10);
  hangUp.abort();
  expect([await upload, await download.next().catch(reasonOf)]).toEqual(["canceled", "canceled"]);
  await expect.poll(() => signals.map(({ aborted }) => aborted)).toEqual([true, true]);
});

test("a restart costs only the calls under way", async () => {
  const { files, restart } = await link({ readFile: () => new Promise(() => {}) });
  const waiting = files.readFile({}).catch(({ rawMessage }) => rawMessage);
  await Promise.all([files.writeFile({}), files.writeFile({})]);
  await restart(async () => {
    expect(await waiting).toBe("the peer is unavailable");
    expect(await files.writeFile({}).catch(reasonOf)).toBe("unavailable");
  });
  expect((await files.writeFile({ path: "back" })).file.path).toBe("back");
  expect(await files.readFile({}, { timeoutMs: 10 }).catch(reasonOf)).toBe("timeout");
});

test("no bytes from a stranger harm the server", async () => {
  const { files, address } = await link({});
  const heads = [
    '["troved.v1.FileService/WriteFile",{}]',
    '["troved.v1.FileService/WriteFile",{"\\n":1}]',
    "7",
    "[]",
  ];
  const body = fc.oneof(fc.uint8Array(), fc.constantFrom(...heads.map((text) => Buffer.from(text))));
  const frame = fc
    .tuple(fc.nat(6), body)
    .map(([kind, bytes]) => Buffer.from([0, 0, 0, bytes.length, kind, ...bytes]));
  const property = fc.asyncProperty(fc.array(fc.oneof(frame, fc.uint8Array())), async (parts) => {
    const socket = connect(address).on("error", () => {});
    await new Promise((closed) =>
      socket
        .on("close", closed)
        .resume()
        .end(Buffer.concat([Buffer.from(PREFACE), ...parts])),
    );
  });
  await fc.assert(property, { seed: 6, numRuns: 300 });
  expect((await files.writeFile({ path: "alive" })).file.path).toBe("alive");
});
