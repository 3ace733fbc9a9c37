import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { execa } from "execa";
import { beforeAll, describe, expect, test } from "vitest";
import { expectError, openRequest } from "../gateway/testing.js";
import { useServer } from "./server.js";

const server = useServer(["--quota-bytes", "8M", "--quota-inodes", "200"]);

/** What every format can hold. */
const PLAIN_TREE = `umask 022; mkdir -p empty d/e locked; echo text >d/e/file; ln d/e/file hard; : >nothing
  ln -s /nowhere link; mkfifo fifo; echo x >setuid; chmod 4750 setuid; echo in >locked/in; echo é >café
  p=$(printf 'p%.0s' {1..80}); mkdir $p; seq 30000 >$p/$p; chmod 555 locked`;
const LONG_NAMES = `n=$(printf 'n%.0s' {1..200}); mkdir -p $n/$n; echo deep >$n/$n/$n; ln $n/$n/$n zlink
  ln -s $n/$n long-link`;
const BYTE_NAMES = `echo bytes >$'\\xff\\n\\xfe'; echo more >$n$'\\xe9'; ln -s $n$'\\xe9' $'l\\x80'; : >$n$'e\\xcc\\x81'`;
const HOLES = `truncate -s 1T holes $n/$n/only-hole
  perl -e 'open F, "+<holes"; for (1..30) { seek F, $_ * 9999999, 0; print F "run$_" }'`;
const FULL_TREE = [PLAIN_TREE, LONG_NAMES, BYTE_NAMES, HOLES].join("\n");

/** Prints all that must be kept of the working directory, with times to the precision in nanoseconds given. */
const DESCRIBE = `
import hashlib, os, stat, sys
precision, extras = int(sys.argv[1]), sys.argv[2:]
def digest(path, size):
    with open(path, "rb") as file:
        if size < 2**30: return hashlib.sha1(file.read()).hexdigest()
        return [os.pread(file.fileno(), 9, i * 9999999 - 2) for i in range(1, 32)]
paths = [os.path.join(top, name) for top, dirs, files in os.walk(b".") for name in dirs + files]
for path in sorted(paths + [b"."]):
    s = os.lstat(path)
    row = [path, oct(s.st_mode), s.st_blocks < 10**4]
    if stat.S_ISREG(s.st_mode): row += [s.st_size, s.st_nlink, digest(path, s.st_size)]
    if stat.S_ISLNK(s.st_mode): row.append(os.readlink(path))
    if not stat.S_ISLNK(s.st_mode) or "link-times" in extras: row.append(s.st_mtime_ns // precision)
    if "xattrs" in extras and not stat.S_ISLNK(s.st_mode):
        row += [(n, os.getxattr(path, n)) for n in sorted(os.listxattr(path)) if n.startswith("user.")]
    print(ascii(row))`;
const XATTRS = `python3 -c 'import os; os.setxattr("d", "user.a", b"\\0\\n\\xff"); os.setxattr("hard", "user.b", b"")'`;

const describing = (args) => `python3 - ${args} <<'END'${DESCRIBE}\nEND`;
const scratch = () => mkdtempSync(join(server.home, "scratch-"));
const host = async (cwd, script) =>
  (await execa("bash", ["-ec", script], { cwd, env: { LC_ALL: "C.UTF-8" }, stripFinalNewline: false }))
    .stdout;
const upload = (ns, body, query = "") => ns.fetch(`/v1/snapshots/import${query}`, { method: "PUT", body });

/** The archive that `script` writes to `../out`. */
async function archiveOf(script) {
  const tree = join(scratch(), "tree");
  mkdirSync(tree);
  await host(tree, script);
  return { tree, archive: readFileSync(join(tree, "../out")) };
}

/** Or a user who is not root could not remove it. */
const unlock = (tree) => host(tree, "chmod -R u+w .");

describe("a snapshot of a namespace with everything in it", () => {
  let ns, id, tarball;
  beforeAll(async () => {
    ns = server.namespace();
    await ns.sh(
      `set -e; ${FULL_TREE}; ${XATTRS}; truncate -s 2G $n/$'\\xff'
      touch -d @-86400 nothing; touch -d @1234567890.123456789 . d; chmod 750 .`,
    );
    id = (await ns.ok("POST", "/v1/snapshots")).snapshot_id;
    tarball = join(scratch(), "snapshot.tar.gz");
    writeFileSync(tarball, Buffer.from(await (await ns.fetch(`/v1/snapshots/${id}/download`)).arrayBuffer()));
  });

  test.each([
    ["GNU tar", "tar --xattrs -xpzf $0", "1 xattrs link-times"],
    // It leaves the time of a directory that was there before.
    ["bsdtar", "bsdtar -xpf $0; touch -d @1234567890.123456789 .", "1 xattrs link-times"],
    [
      "Python",
      `python3 -c 'import sys, tarfile; tarfile.open(sys.argv[1]).extractall(**({"filter": "fully_trusted"} if hasattr(tarfile, "data_filter") else {}))' $0`,
      "1000000000",
    ],
  ])("is extracted by %s", async (_, command, kept) => {
    const tree = scratch();
    await host(tree, command.replace("$0", tarball));
    const found = await host(tree, describing(kept));
    await unlock(tree);
    expect(found).toBe(await ns.sh(describing(kept)));
  });

  test("is restored exactly, and so is its download in another namespace", async () => {
    const exactly = describing("1 xattrs link-times");
    const before = await ns.sh(exactly);
    await ns.ok("POST", "/delete", { path: "" });
    await ns.ok("POST", `/v1/snapshots/${id}/restore`);
    expect(await ns.sh(exactly)).toBe(before);

    const other = server.namespace();
    const imported = await (await upload(other, readFileSync(tarball), "?label=moved%20here")).json();
    expect(imported).toMatchObject({ namespace: other.name, label: "moved here" });
    expect(await other.sh("ls -A")).toBe("");
    await other.ok("POST", `/v1/snapshots/${imported.snapshot_id}/restore`);
    expect(await other.sh(exactly)).toBe(before);
  });
});

async function importAndRestore(archive) {
  const ns = server.namespace();
  const answer = await (await upload(ns, archive)).json();
  expect(answer).toHaveProperty("snapshot_id");
  await ns.ok("POST", `/v1/snapshots/${answer.snapshot_id}/restore`);
  return ns;
}

const SECONDS = "1000000000 link-times";
const python = (format) =>
  `python3 -c 'import tarfile; t = tarfile.open("../out", "w:gz", format=tarfile.${format}); t.add("."); t.close()'`;
const WITHOUT_HOLES = [PLAIN_TREE, LONG_NAMES, BYTE_NAMES].join("\n");

test.each([
  ["tar --format=gnu --sparse -czf ../out .", `${FULL_TREE}; touch -d 1960-01-01 nothing`, SECONDS],
  ["tar --format=oldgnu --sparse --label=backup -cf ../out .", FULL_TREE, SECONDS],
  ["tar --listed-incremental=../state -cf ../out .", WITHOUT_HOLES, SECONDS],
  ["tar --format=ustar --owner=7 -cf ../out .", PLAIN_TREE, SECONDS],
  ["tar --format=v7 -cf ../out .", "mkdir d; echo old >d/f", SECONDS],
  ["tar --format=pax --sparse-version=0.0 -Scf ../out .", FULL_TREE, "1 link-times"],
  ["tar --format=pax --sparse-version=0.1 -Scf ../out .", FULL_TREE, "1 link-times"],
  [
    "tar --format=pax --xattrs -Scf ../out .",
    `${FULL_TREE}; ${XATTRS}; touch -d @-1.25 d`,
    "1 link-times xattrs",
  ],
  ["bsdtar --format=pax -czf - . | cat >../out", `${FULL_TREE}; ${XATTRS}`, "1 link-times xattrs"],
  ["bsdtar -cf ../out .", FULL_TREE, SECONDS],
  [python("PAX_FORMAT"), WITHOUT_HOLES, SECONDS],
  [python("GNU_FORMAT"), WITHOUT_HOLES, SECONDS],
])("imports the output of %s", async (command, making, kept) => {
  const { tree, archive } = await archiveOf(`${making}\n${command}`);
  const expected = await host(tree, describing(kept));
  await unlock(tree);
  const ns = await importAndRestore(archive);
  expect(await ns.sh(describing(kept))).toBe(expected);
  expect(await ns.sh("find . ! -user $(id -u)")).toBe("");
});

test("imports the output of git archive", async () => {
  const { archive } = await archiveOf(`${LONG_NAMES}; git init -q; git add .
    git -c user.name=a -c user.email=a@example.com commit -qm first; git archive --prefix=v1/ --format=tar.gz HEAD >../out`);
  const ns = await importAndRestore(archive);
  expect(await ns.sh("ls -A; cat v1/long-link/*")).toBe("v1\ndeep\n");
});

test.each([
  ["echo x >f; tar -P --transform=s,^,../, -cf ../out f", 400, /member "..\/f": its path holds "\.\."/],
  ["tar -P -cf ../out $PWD", 400, /tree\/": its path is absolute/],
  ["ln -s . l; : >f; tar -cf ../out l l/f", 400, /member "l\/f": .* symbolic link/],
  ["tar -C /dev -cf ../out null", 400, /member "null": it is a device/],
  ["seq 9999 >f; tar -c f | head -c 9000 >../out", 400, /member "f": the archive is truncated/],
  [": >f; : >g; tar -c f g | head -c 512 >../out", 400, /after member "f": the archive is truncated/],
  [": >f; tar -cz f | head -c -3 >../out", 400, /after member "f": the gzip stream is truncated/],
  [": >f; : >good; tar -c f good | sed s/good/evil/ >../out", 400, /after member "f": .* fails its checksum/],
  ["head -c 9M /dev/zero >bomb; tar -czf ../out bomb", 507, /member "bomb": .* quota of 8388608 bytes/],
  ["touch {100..400}; tar -czf ../out *", 507, /member "299": .* quota of 200 inodes/],
  [": >f; bsdtar --format=zip -cf ../out f", 400, /it is a zip archive, not a .tar or .tar.gz/],
  [": >f; bsdtar -cJf ../out f", 400, /compressed with xz/],
  ["seq 999 | gzip >../out", 400, /not a .tar or .tar.gz/],
  [": >../out", 400, /it is empty/],
])("refuses the output of `%s`", async (script, status, cause) => {
  const ns = server.namespace();
  const code = status === 507 ? "out_of_space" : "invalid_argument";
  await expectError(upload(ns, (await archiveOf(script)).archive), status, code, cause);
  expect(await ns.ok("GET", "/v1/snapshots")).toEqual({ snapshots: [] });
});

test("a long upload that goes wrong early still gets its answer", async () => {
  const { archive } = await archiveOf("head -c 30M /dev/zero >big; tar -cf ../out big");
  await expectError(upload(server.namespace(), archive), 507, "out_of_space", /member "big"/);
});

test("an import whose sender leaves stores nothing, even if the archive was whole", async () => {
  const ns = server.namespace();
  const archive = gzipSync(Buffer.alloc(1024));
  const headers = { "content-length": archive.length + 1, "x-request-id": "leaver" };
  (await openRequest(ns, "PUT /v1/snapshots/import", headers)).end(archive);
  await expect.poll(() => server.logLines().some((line) => line.request_id === "leaver")).toBe(true);
  expect(await ns.ok("GET", "/v1/snapshots")).toEqual({ snapshots: [] });
});
