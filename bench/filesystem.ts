import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { execa } from "execa";
import { provideNode } from "../test/packages.js";
import { PROJECT, type Server } from "../test/server.js";
import { inNamespace, onBindfs, onDisk, type Place } from "./places.js";
import { inTurns, report, timeMs } from "./report.js";
import { packSource, withServer } from "./setting.js";

const ROUNDS = 5;
/** Lets what one step left to do in the background end before the next. */
const PAUSE_MS = 300;

const STEPS = [
  {
    what: "tar x",
    command: "mkdir tree && tar -xf source.tar -C tree --no-same-owner --no-same-permissions",
  },
  { what: "grep -r, cold", command: "grep -rc needle tree >/dev/null; (($? < 2))", isCold: true },
  { what: "grep -r, warm", command: "grep -rc needle tree >/dev/null; (($? < 2))", isWarmRead: true },
  { what: "grep -r, again", command: "grep -rc needle tree >/dev/null; (($? < 2))", isWarmRead: true },
  { what: "find", command: "find tree -type f -size +1k >/dev/null" },
  { what: "git add", command: "cd tree && git init -q && git add ." },
  { what: "git status", command: "cd tree && git status --short >/dev/null" },
  { what: "rm -r", command: "rm -rf tree" },
  { what: "write 128 MB", command: "dd if=/dev/zero of=big bs=1M count=128 conv=fsync status=none" },
  { what: "read 128 MB, cold", command: "cat big >/dev/null", isCold: true },
  { what: "read 128 MB, warm", command: "cat big >/dev/null", isWarmRead: true },
];

async function round(place: Place) {
  const times = [];
  for (const { command, isCold } of STEPS) {
    if (isCold) await place.chill();
    await delay(PAUSE_MS);
    times.push(await timeMs(() => place.run(command)));
  }
  await place.run("rm big");
  return times;
}

async function tools(server: Server, native: Server) {
  const tarball = join(server.home, "source.tar");
  await packSource(tarball, 2000);
  const places = [
    inNamespace(server, "tools"),
    await onBindfs(join(server.home, "bindfs")),
    onDisk(join(server.home, "ext4")),
  ];
  const slow = inNamespace(native, "tools");
  try {
    for (const place of [...places, slow]) await place.put(tarball);
    const samples = [
      ...(await inTurns(
        ROUNDS,
        places.map((place) => () => round(place)),
      )),
      [await round(slow)],
    ];
    for (const [step, { what, isWarmRead }] of STEPS.entries()) {
      const [measured, bindfs, ext4, fuseNative] = samples.map((rounds) =>
        rounds.map((times) => times[step]),
      );
      report({ what: `${what} / bindfs`, measured, baseline: bindfs, unit: "ms", target: 1 });
      report({
        what: "  / ext4",
        measured,
        baseline: ext4,
        unit: "ms",
        target: isWarmRead ? 1.5 : undefined,
      });
      report({ what: "  / the fuse-native driver", measured, baseline: fuseNative, unit: "ms" });
    }
  } finally {
    for (const place of places) await place.close();
  }
}

export function filesystem() {
  return withServer((server) =>
    withServer((native) => tools(server, native), ["--fuse-driver", "fuse-native"]),
  );
}

/** Each of this project's dependencies as a package that needs nothing else, without its large binaries. */
async function packDependencies(directory: string) {
  const { packages } = JSON.parse(readFileSync(join(PROJECT, "node_modules/.package-lock.json"), "utf8"));
  mkdirSync(directory);
  for (const [index, path] of Object.keys(packages).entries()) {
    writeFileSync(join(directory, "package.json"), JSON.stringify({ name: `p${index}`, version: "1.0.0" }));
    const script = `find . -name node_modules -prune -o -type f -size -2000k ! -name package.json -print |
      tar -czf "$0/p${index}.tgz" --transform 's,^[.],package,' -T - -C "$0" ./package.json`;
    await execa("sh", ["-c", script, directory], { cwd: join(PROJECT, path) });
  }
  const names = readdirSync(directory).filter((name) => name.endsWith(".tgz"));
  const dependencies = Object.fromEntries(names.map((name) => [name.slice(0, -4), `file:${name}`]));
  writeFileSync(join(directory, "package.json"), JSON.stringify({ dependencies }));
  await execa("tar", ["-cf", `${directory}.tar`, "-C", directory, "."]);
  return `${directory}.tar`;
}

export function npm() {
  return withServer(async (server) => {
    const tarball = await packDependencies(join(server.home, "packages"));
    await provideNode(server.namespace("npm"));
    const places = [inNamespace(server, "npm"), onDisk(join(server.home, "ext4"))];
    for (const place of places) await place.put(tarball).then(() => place.run("tar -xf packages.tar"));
    const install =
      "npm install --offline --no-audit --no-fund --no-update-notifier --ignore-scripts --cache .npm";
    const sides = places.map((place) => async () => {
      await place.run("rm -rf node_modules package-lock.json");
      await delay(2000);
      return timeMs(() => place.run(install));
    });
    const [measured, baseline] = await inTurns(3, sides);
    const { stdout: files } = await places[1].run("find node_modules -type f | wc -l");
    report({
      what: `offline npm install of ${files} files / ext4`,
      measured,
      baseline,
      unit: "ms",
      target: 1.9,
    });
  });
}
