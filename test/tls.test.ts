import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { connect } from "node:tls";
import { createClient } from "@connectrpc/connect";
import { execa } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { ExecService } from "../proto/gen/troved/v1/exec_pb.js";
import { makeCertificate } from "./certificate.js";
import { TRANSPORTS } from "./rpc.js";
import { ownServer, TROVED } from "./server.js";
import { freePort } from "./servers/postgres.js";

test("both ports speak TLS and nothing else, and take up a renewed certificate", async () => {
  const server = ownServer();
  const [first, second] = [await makeCertificate(server.home), await makeCertificate(server.home, "next")];
  const flags = (certFile, keyFile) => ["--tls-cert-file", certFile, "--tls-key-file", keyFile];
  for (const [wrong, cause] of [
    [flags(first.certFile, second.keyFile), /--tls-key-file \S+: it is not the certificate's key/],
    [flags(first.keyFile, first.keyFile), /--tls-cert-file/],
    [["--tls-cert-file", first.certFile], /needs --tls-key-file/],
  ])
    expect((await server.operate("serve", "--port", "0", ...wrong)).stderr.split("\n")).toEqual([
      expect.stringMatching(cause),
    ]);

  server.flags = flags(first.certFile, first.keyFile);
  await server.start();
  expect(server.credentials.base_url).toBe(server.url);
  const headers = { authorization: `Bearer ${server.credentials.api_key}`, "x-namespace": "n" };
  const curl = async (url, body) => {
    const args = Object.entries(headers).flatMap(([name, value]) => ["-H", `${name}: ${value}`]);
    return JSON.parse(
      (
        await execa("curl", [
          "-sS",
          "--noproxy",
          "*",
          "--cacert",
          first.certFile,
          ...args,
          url,
          "-d",
          JSON.stringify(body),
        ])
      ).stdout,
    );
  };
  expect(await curl(`${server.url}/v1/exec`, { command: "echo hi" })).toMatchObject({ stdout: "hi\n" });
  const { upload_url } = await curl(`${server.url}/roset/v1/files`, { filename: "a.txt" });
  expect(upload_url).toContain(server.url);
  for (const transportOf of Object.values(TRANSPORTS)) {
    const client = createClient(
      ExecService,
      transportOf({ baseUrl: server.rpcUrl, nodeOptions: { ca: first.cert } }),
    );
    expect(await client.exec({ command: { script: "exit 3" } }, { headers })).toMatchObject({
      result: { exitCode: 3 },
    });
  }
  for (const url of [server.url, server.rpcUrl])
    await expect(fetch(`${url.replace("https", "http")}/healthz`)).rejects.toThrow();

  // A gateway by itself believes the daemon only if it trusts its certificate.
  for (const [trusted, status] of [
    [first, 200],
    [second, 503],
  ]) {
    const [port, env] = [`${await freePort()}`, { NODE_EXTRA_CA_CERTS: trusted.certFile }];
    const gateway = execa(
      process.execPath,
      [TROVED, "gateway", "--port", port, "--daemon-url", server.rpcUrl],
      { env, reject: false },
    );
    onTestFinished(async () => void (gateway.kill(), await gateway));
    await once(createInterface(gateway.stdout), "line");
    expect((await fetch(`http://127.0.0.1:${port}/v1/me`, { headers })).status).toBe(status);
  }

  const isTrusted = async (url, { cert }) => {
    const socket = connect({ host: "127.0.0.1", port: Number(new URL(url).port), ca: cert });
    return once(socket, "secureConnect")
      .then(
        () => true,
        () => false,
      )
      .finally(() => socket.destroy());
  };
  const both = (certificate) =>
    Promise.all([server.url, server.rpcUrl].map((url) => isTrusted(url, certificate)));
  writeFileSync(first.certFile, second.cert);
  await expect.poll(() => server.log.match(/stays as it was/g)?.length, { timeout: 20_000 }).toBe(2);
  expect(await both(first)).toEqual([true, true]);
  writeFileSync(first.keyFile, second.key);
  await expect.poll(() => both(second), { timeout: 20_000 }).toEqual([true, true]);
});
