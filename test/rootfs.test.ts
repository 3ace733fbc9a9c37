import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, test } from "vitest";
import { ownServer, TROVED } from "./server.js";

const troved = (...args) => execa(process.execPath, [TROVED, ...args], { reject: false, all: true });

function newServer() {
  const server = ownServer();
  return { server, image: join(server.home, "image") };
}

test("commands see the image and none of the host's programs, though only the server can reach it", async () => {
  const { server, image } = newServer();
  mkdirSync(join(image, "opt"), { recursive: true });
  writeFileSync(join(image, "opt/tool"), "from the image\n");
  await execa("sh", [
    "-ec",
    `cp --parents -L /bin/sh /bin/bash $(ldd /bin/bash | grep -o '/[^ ]*') "$0"`,
    image,
  ]);
  server.flags = ["--rootfs", image];
  await server.start();
  expect(await server.namespace().sh('echo "$(</opt/tool)" /bin/* /usr/*')).toBe(
    "from the image /bin/bash /bin/sh /usr/*\n",
  );
});

test("doctor names the cause for an image with no shell", async () => {
  const { image } = newServer();
  mkdirSync(image);
  expect(await troved("doctor", "--rootfs", image)).toMatchObject({
    exitCode: 1,
    stdout: expect.stringMatching(/FAIL {2}sandbox: bwrap: /),
  });
});

test("a build leaves a directory in use alone, and leaves nothing when it fails", async () => {
  const { server, image } = newServer();
  const build = (place) => troved("rootfs", "build", place, "--mirror", `file://${server.home}/no-mirror`);
  writeFileSync(join(server.home, "mine"), "");
  expect(await build(server.home)).toMatchObject({
    exitCode: 1,
    all: expect.stringContaining("is not empty"),
  });
  expect(await build(image)).toMatchObject({ exitCode: 1, all: expect.stringContaining("was not built") });
  expect([existsSync(image), readdirSync(server.home)]).toEqual([false, ["mine"]]);
});
