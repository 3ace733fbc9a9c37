import { once } from "node:events";
import { request } from "node:http";
import { join } from "node:path";
import { fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { Code } from "@connectrpc/connect";
import { execa } from "execa";
import { describe, expect, test } from "vitest";
import {
  Health,
  HealthCheckResponse_ServingStatus as Status,
} from "../proto/gen/grpc/health/v1/health_pb.js";
import { ServerReflection } from "../proto/gen/grpc/reflection/v1/reflection_pb.js";
import { ServerReflection as AlphaReflection } from "../proto/gen/grpc/reflection/v1alpha/reflection_pb.js";
import { ExecService } from "../proto/gen/troved/v1/exec_pb.js";
import { FileService } from "../proto/gen/troved/v1/files_pb.js";
import { KeyService, Scope } from "../proto/gen/troved/v1/keys_pb.js";
import { reasonOf } from "../proto/wire/errors.js";
import { rpcClient, streamOf, TRANSPORTS } from "./rpc.js";
import { PROJECT, useServer } from "./server.js";

const server = useServer();

const client = (service, key?: string, protocol?: string) => rpcClient(server, service, key, protocol);
const admin = () => client(KeyService, server.credentials.admin_key);
const text = (bytes: Uint8Array) => Buffer.from(bytes).toString();

async function collect(messages) {
  const all = [];
  for await (const message of messages) all.push(message);
  return all;
}

/** Calls a method of any kind with one message, and returns the reason for which it was refused. */
function refusalOf(method, key: string | undefined, message = {}, protocol = "Connect") {
  const input = method.methodKind === "client_streaming" ? streamOf(message) : message;
  const answer = client(method.parent, key, protocol)[method.localName](input);
  return (method.methodKind === "server_streaming" ? collect(answer) : answer).then(() => "none", reasonOf);
}

describe.each(Object.keys(TRANSPORTS))("%s", (protocol) => {
  test("uploads, runs, streams and downloads", async () => {
    const [files, exec] = [FileService, ExecService].map((one) =>
      client(one, server.credentials.api_key, protocol),
    );
    const namespace = server.namespace().name;
    const pieces = [
      { namespace, path: "in", data: Buffer.from("ab") },
      { data: Buffer.from("c"), last: true },
    ];
    expect((await files.uploadFile(streamOf(...pieces))).file.sizeBytes).toBe(3n);

    const ran = await exec.exec({ namespace, command: { script: "tr a-z A-Z <in | tee out" } });
    expect(text(ran.stdout)).toBe("ABC");
    const events = await collect(exec.execStream({ namespace, command: { script: "cat out >&2; exit 3" } }));
    expect(events.map(({ event }) => event.case)).toEqual(["started", "stderr", "result"]);
    expect(events[2].event.value.exitCode).toBe(3);
    const downloaded = await collect(files.downloadFile({ namespace, path: "out" }));
    expect(downloaded.map(({ data }) => text(data)).join("")).toBe("ABC");
  });

  test("every method refuses a missing or unknown key", async () => {
    for (const method of [ExecService, FileService, KeyService].flatMap(({ methods }) => methods)) {
      expect(await refusalOf(method, undefined, {}, protocol), method.name).toBe("unauthenticated");
      expect(await refusalOf(method, "trove-sk-wrong", {}, protocol), method.name).toBe("unauthenticated");
    }
  });
});

test("a stream carries all of a long output, in order", async () => {
  const call = { namespace: "long", command: { script: "seq 1000000" } };
  const events = await collect(client(ExecService, server.credentials.api_key).execStream(call));
  const output = events.flatMap(({ event }) => (event.case === "stdout" ? text(event.value) : [])).join("");
  expect(output === Array.from({ length: 1e6 }, (_, index) => `${index + 1}\n`).join("")).toBe(true);
});

test("a stranger is refused before a large body is sent", async () => {
  const headers = { "content-type": "application/proto", "content-length": 8_000_000 };
  const call = request(`${server.rpcUrl}/troved.v1.FileService/WriteFile`, { method: "POST", headers });
  call.flushHeaders();
  const [response] = await once(call, "response");
  call.destroy();
  expect(response.statusCode).toBe(401);
});

describe("keys", () => {
  const namespaceMethods = [...ExecService.methods, ...FileService.methods];

  test("the namespace is the field, else the header, else the lock", async () => {
    const locked = (await admin().createKey({ name: "locked", namespace: "by-lock" })).apiKey;
    const files = client(FileService, server.credentials.api_key);
    const headers = { "x-namespace": "by-header" };
    await files.writeFile({ namespace: "by-field", path: "by-field" }, { headers });
    await files.writeFile({ path: "by-header" }, { headers });
    await client(FileService, locked).writeFile({ path: "by-lock" });
    for (const namespace of ["by-field", "by-header", "by-lock"]) {
      expect((await files.listFiles({ namespace })).entries.map(({ path }) => path)).toEqual([namespace]);
    }
  });

  test.each(["", "a/b", "..", "a\n", "x".repeat(129)])("the namespace %j is refused", async (namespace) => {
    for (const method of namespaceMethods) {
      expect(await refusalOf(method, server.credentials.api_key, { namespace })).toBe("invalid_namespace");
    }
  });

  test("a key works from its creation to its revocation", async () => {
    const { key, apiKey } = await admin().createKey({ name: "second admin", admin: true });
    expect(apiKey).toMatch(/^trove-sk-admin-[0-9a-f]{48}$/);
    expect(key).toMatchObject({ scope: Scope.ADMIN, prefix: apiKey.slice(0, 21) });
    expect((await client(KeyService, apiKey).getIdentity({})).key).toEqual(key);
    expect((await admin().listKeys({})).keys.at(-1)).toEqual(key);

    await admin().revokeKey({ keyId: key.keyId });
    expect(await refusalOf(KeyService.method.getIdentity, apiKey)).toBe("unauthenticated");
    expect((await admin().listKeys({})).keys).not.toContainEqual(key);
    for (const keyId of [key.keyId, "k".repeat(5000)]) {
      await expect(admin().revokeKey({ keyId })).rejects.toMatchObject({ code: Code.NotFound });
    }
  });

  test.each([
    ["name", { name: "" }],
    ["name", { name: "n".repeat(257) }],
    ["namespace", { name: "n", namespace: "" }],
    ["namespace", { name: "n", namespace: "a", admin: true }],
  ])("a new key with a bad %s is refused (%#)", async (field, fields) => {
    const refusal = { code: Code.InvalidArgument, rawMessage: expect.stringContaining(field) };
    await expect(admin().createKey(fields)).rejects.toMatchObject(refusal);
  });
});

test.each([ServerReflection, AlphaReflection])(
  "$typeName describes the services with no key",
  async (service) => {
    const requests = [
      { case: "listServices", value: "" },
      { case: "fileContainingSymbol", value: "troved.v1.FileService.ReadFile" },
      { case: "fileByFilename", value: "troved/v1/exec.proto" },
      { case: "fileContainingSymbol", value: "troved.storage.v1.MountService" },
    ].map((messageRequest) => ({ messageRequest }));
    const answers = await collect(
      client(service, undefined, "gRPC").serverReflectionInfo(streamOf(...requests)),
    );
    const [list, bySymbol, byName, internal] = answers.map(({ messageResponse }) => messageResponse.value);
    const names = (answer) =>
      answer.fileDescriptorProto.map((file) => fromBinary(FileDescriptorProtoSchema, file).name);
    expect(list.service.map(({ name }) => name)).toContain("troved.v1.ExecService");
    expect(names(bySymbol)).toEqual(["troved/v1/files.proto", "google/protobuf/timestamp.proto"]);
    expect(names(byName)).toEqual([
      "troved/v1/exec.proto",
      "troved/v1/history.proto",
      "google/protobuf/timestamp.proto",
      "troved/v1/files.proto",
    ]);
    expect(internal.errorCode).toBe(Code.NotFound);
  },
);

test("buf curl writes a file and streams a command over gRPC, knowing only what reflection tells it", async () => {
  const curl = async (method: string, message: object) => {
    const flags = ["--protocol", "grpc", "--http2-prior-knowledge", "-d", JSON.stringify(message)];
    const headers = ["-H", `Authorization: Bearer ${server.credentials.api_key}`, "-H", "X-Namespace: buf"];
    const url = `${server.rpcUrl}/troved.v1.${method}`;
    const { stdout } = await execa(join(PROJECT, "node_modules/.bin/buf"), [
      "curl",
      ...flags,
      ...headers,
      url,
    ]);
    return JSON.parse(`[${stdout.replaceAll("}\n{", "},{")}]`);
  };
  await curl("FileService/WriteFile", { path: "a.txt", content: btoa("from buf") });
  expect(await curl("ExecService/ExecStream", { command: { script: "cat a.txt; exit 5" } })).toMatchObject([
    { started: {} },
    { stdout: btoa("from buf") },
    { result: { exitCode: 5 } },
  ]);
});

test("health needs no key, and follows the storage node and the server's stop", async () => {
  const health = client(Health);
  expect((await health.check({ service: ExecService.typeName })).status).toBe(Status.SERVING);
  await expect(health.check({ service: "no.Such" })).rejects.toMatchObject({ code: Code.NotFound });

  const watch = health.watch({})[Symbol.asyncIterator]();
  const next = async () => (await watch.next()).value?.status;
  expect(await next()).toBe(Status.SERVING);
  process.kill(server.pidOf("storage-node"), "SIGKILL");
  expect([await next(), await next()]).toEqual([Status.NOT_SERVING, Status.SERVING]);
  const stopped = server.stop();
  expect([await next(), await next()]).toEqual([Status.NOT_SERVING, undefined]);
  await stopped;
});
