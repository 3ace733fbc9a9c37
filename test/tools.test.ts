import { expect, test } from "vitest";
import { MiB } from "../proto/wire/limits.js";
import { CHECKPOINT, SNAPSHOT } from "./drills/copies.js";
import { provideNode, WHEEL } from "./packages.js";
import { useServer, type Namespace } from "./server.js";

const server = useServer();
const LONG = { timeout: 180_000 };

const bash = (ns: Namespace, script: string) =>
  ns.sh(`set -euo pipefail\n${script}`, { timeout_ms: LONG.timeout });

/** Runs `work`, which changes the namespace, three times from one state: as made, and after each kind of restore. */
async function beforeAndAfterRestores(ns: Namespace, work: () => Promise<void>) {
  const [checkpoint, snapshot] = [await CHECKPOINT.create(ns, "ready"), await SNAPSHOT.create(ns, "ready")];
  await work();
  await CHECKPOINT.restore(ns, checkpoint);
  await work();
  await SNAPSHOT.restore(ns, snapshot);
  await work();
}

test("git commits, merges, repacks and clones", LONG, async () => {
  const ns = server.namespace();
  await bash(
    ns,
    `git init -q -b main repo; cd repo; mkdir src
    for i in $(seq 50); do seq $i 500 >src/$i.txt; done
    ln -s src/1.txt link; printf '#!/bin/sh\\n' >run; chmod +x run
    git add .; git commit -qm first
    git switch -qc side; git mv src/2.txt src/two.txt; git commit -qm side; git switch -q main`,
  );
  await beforeAndAfterRestores(ns, async () => {
    const output = await bash(
      ns,
      `cd repo; git status --porcelain
      echo more >>src/2.txt; git commit -qam second; git merge -q side -m merge >/dev/null
      git gc -q --prune=now; git fsck --strict --no-progress
      git clone -q . ../clone; cd ../clone; test -x run
      git rev-list --count HEAD; tail -n1 src/two.txt; readlink link`,
    );
    expect(output).toBe("4\nmore\nsrc/1.txt\n");
  });
});

test("npm installs packages offline, with their programs and install scripts", LONG, async () => {
  const ns = server.namespace();
  await provideNode(ns);
  const manifest = (name, more) => JSON.stringify({ name, version: "1.0.0", ...more });
  const files = {
    ".npmrc": "offline=true\naudit=false\nfund=false\nupdate-notifier=false\ncache=/workspace/.npm\n",
    "package.json": manifest("app", {}),
    "words/package.json": manifest("words", { scripts: { postinstall: "echo built >built.txt" } }),
    "words/index.js": "module.exports = 'hello';",
    "greet/package.json": manifest("greet", { bin: "cli.js" }),
    "greet/cli.js": "#!/usr/bin/env node\nconsole.log(require('words'));",
  };
  for (const [path, content] of Object.entries(files)) await ns.write(path, content);
  await bash(ns, "npm pack ./words ./greet; rm -r words greet; npm install ./greet-1.0.0.tgz");
  await beforeAndAfterRestores(ns, async () => {
    const output = await bash(
      ns,
      `test ! -e node_modules/words; npm install ./words-1.0.0.tgz >&2
      node_modules/.bin/greet; cat node_modules/words/built.txt`,
    );
    expect(output).toBe("hello\nbuilt\n");
  });
});

test("a Python venv installs a wheel with pip, and runs it", LONG, async () => {
  const ns = server.namespace();
  await ns.write("make-wheel.py", WHEEL);
  await bash(ns, "python3 make-wheel.py; python3 -m venv venv");
  await beforeAndAfterRestores(ns, async () => {
    const output = await bash(
      ns,
      `. venv/bin/activate; test ! -e venv/bin/greet
      pip install --quiet --no-index --disable-pip-version-check *.whl; greet`,
    );
    expect(output).toBe("hello from /workspace/venv\n");
  });
});

test("make and gcc rebuild what changed, and nothing else", LONG, async () => {
  const ns = server.namespace();
  const files = {
    Makefile: "sum: main.o part.o\n\t@gcc -o $@ $^\n%.o: %.c\n\t@echo $<; gcc -c $<\nmain.o: base.h\n",
    "main.c": '#include "base.h"\nint part(void);\nint main(void) { return BASE + part(); }\n',
    "part.c": "int part(void) { return 1; }\n",
    "base.h": "#define BASE 10\n",
  };
  for (const [path, content] of Object.entries(files)) await ns.write(path, content);
  const build = () => bash(ns, "make --silent; ./sum || echo $?");
  expect(await build()).toBe("main.c\npart.c\n11\n");
  await beforeAndAfterRestores(ns, async () => {
    expect(await build()).toBe("11\n");
    await bash(ns, "sed -i s/1/2/ part.c");
    expect(await build()).toBe("part.c\n12\n");
    await ns.write("base.h", "#define BASE 20\n");
    expect(await build()).toBe("main.c\n22\n");
  });
});

/** The two writers take turns, so each must see the other's commits through the shared memory and the locks. */
const SQLITE_WRITER = `
import sqlite3, sys, time
db = sqlite3.connect("db", timeout=60, isolation_level=None)
db.execute("pragma wal_autocheckpoint = 20")
turn = int(sys.argv[1])
while turn < 100:
    db.execute("begin immediate")
    if db.execute("select count(*) from turns").fetchone()[0] == turn:
        db.execute("insert into turns values (?, randomblob(6000))", (turn,))
        turn += 2
    db.execute("commit")
    time.sleep(0.001)
`;

const SQLITE_QUERY = `
import os, sqlite3, sys
db = sqlite3.connect("db", isolation_level=None)
for sql in sys.argv[1:]:
    print(*db.execute(sql).fetchone() or [], flush=True)
# Without closing, so that what is in the log stays there for the next user to recover.
os._exit(0)
`;

test("SQLite in WAL mode serves writers in two commands at once", LONG, async () => {
  const ns = server.namespace();
  await ns.write("writer.py", SQLITE_WRITER);
  await ns.write("query.py", SQLITE_QUERY);
  const query = (...statements) => bash(ns, `python3 query.py '${statements.join("' '")}'`);
  await query("pragma journal_mode = wal", "create table turns (turn integer primary key, data)");
  await beforeAndAfterRestores(ns, async () => {
    await bash(ns, "test -s db-wal");
    await Promise.all([0, 1].map((first) => bash(ns, `python3 writer.py ${first}`)));
    const checks = ["pragma journal_mode", "pragma integrity_check", "select count(*), sum(turn) from turns"];
    expect(await query(...checks)).toBe("wal\nok\n100 4950\n");
  });
});

const FIO_JOBS = `
[global]
size=8m
rw=randwrite
verify=crc32c
verify_fatal=1
verify_state_save=0
randseed=1
[psync]
ioengine=psync
bsrange=4k-256k
[psync-unaligned]
ioengine=psync
bs=70001
[mmap]
ioengine=mmap
bsrange=4k-256k
[mmap-unaligned]
ioengine=mmap
bs=5003
`;

test("fio verifies what it wrote, and again from the store after a restart", LONG, async () => {
  const ns = server.namespace();
  await ns.write("jobs.fio", FIO_JOBS);
  async function expectVerified(flags: string) {
    const { jobs } = JSON.parse(await bash(ns, `fio --output-format=json ${flags} jobs.fio`));
    expect(jobs.map(({ error }) => error)).toEqual([0, 0, 0, 0]);
    for (const { read } of jobs) expect(read.io_bytes).toBeGreaterThan(7 * MiB);
  }
  await expectVerified("");
  await server.stop();
  await server.start();
  await expectVerified("--verify_only");

  await bash(ns, "dd if=/dev/zero of=mmap.0.0 bs=1 count=8 seek=1000000 conv=notrunc");
  await expect(expectVerified("--verify_only")).rejects.toThrow(/verify failed/);
});
