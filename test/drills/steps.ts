import type { Random } from "../../storage-node/testing.js";
import type { Namespace } from "../server.js";
import { CHECKPOINT, FORK, SNAPSHOT, type CopyKind } from "./copies.js";
import { contentOf, SCRATCH, upload } from "./files.js";
import type { Ledger } from "./ledger.js";

export const DIRECTORIES = ["a", "b"];
const PATHS = DIRECTORIES.flatMap((directory) => [0, 1, 2, 3].map((i) => `${directory}/${i}`));
/** Content that lives in LMDB, in one block, and in many. */
const SIZE_LIMITS = [4000, 65_536, 700_000];
const PAGE_BYTES = 4096;
const COPIES_MAX = 2;

export interface Turn {
  ledger: Ledger;
  random: Random;
  /** Hangs up on the commands that are left running. */
  signal: AbortSignal;
}

const newContent = (random: Random) =>
  contentOf(random.below(2 ** 32), 1 + random.below(random.pick(SIZE_LIMITS)));

/** A shell's way to replace a file in one step, with content from stdin. */
function replacing(path: string) {
  const [directory, name] = path.split("/");
  const draft = `${directory}/${SCRATCH}new-${name}`;
  return `mkdir -p ${directory} && base64 -d >${draft} && mv ${draft} ${path}`;
}

/** Resolves once the command has synced `path`. It runs on, so its end cannot be what makes the change durable. */
async function runUntilSynced(ns: Namespace, change: string, path: string, stdin: Buffer, signal) {
  const command = `${change} && sync ${path} && echo synced && exec sleep 2`;
  const body = JSON.stringify({ command, stdin: stdin.toString("base64") });
  const response = await ns.fetch("/v1/exec/stream", { method: "POST", body, signal });
  let events = "";
  for await (const piece of response.body.values({ preventCancel: true })) {
    if ((events += Buffer.from(piece)).includes('"data":"synced')) return;
  }
  throw new Error(`/v1/exec/stream: ${response.status} ${events}`);
}

function write({ ledger, random }: Turn, path = random.pick(PATHS)) {
  const text = newContent(random).toString("base64");
  const content = Buffer.from(text);
  return ledger.change(
    (files) => files.set(path, content),
    () => ledger.ns.write(path, text),
  );
}

function put({ ledger, random }: Turn, path = random.pick(PATHS)) {
  const content = newContent(random);
  return ledger.change(
    (files) => files.set(path, content),
    () => upload(ledger.ns, path, content),
  );
}

async function command({ ledger, random }: Turn, path = random.pick(PATHS)) {
  const content = newContent(random);
  return await ledger.change(
    (files) => files.set(path, content),
    async () => {
      const result = await ledger.ns.exec(replacing(path), { stdin: content.toString("base64") });
      if (result.exit_code !== 0) throw new Error(`exit ${result.exit_code}: ${result.stderr}`);
      return result;
    },
  );
}

function syncedCommand({ ledger, random, signal }: Turn, path = random.pick(PATHS)) {
  const content = newContent(random);
  return ledger.change(
    (files) => files.set(path, content),
    () => runUntilSynced(ledger.ns, replacing(path), path, content, signal),
  );
}

/** Changes one page in place, in a block that checkpoints and forks may share. */
function patch(turn: Turn) {
  const { ledger, random, signal } = turn;
  const path = random.pick(PATHS);
  const pages = Math.floor((ledger.files.get(path)?.length ?? 0) / PAGE_BYTES);
  if (pages === 0) return put(turn, path);
  const [page, data] = [random.below(pages), contentOf(random.below(2 ** 32), PAGE_BYTES)];
  const content = Buffer.from(ledger.files.get(path));
  content.set(data, page * PAGE_BYTES);
  const dd = `base64 -d >/tmp/page && dd if=/tmp/page of=${path} bs=${PAGE_BYTES} seek=${page} conv=notrunc`;
  return ledger.change(
    (files) => files.set(path, content),
    () => runUntilSynced(ledger.ns, dd, path, data, signal),
  );
}

function remove(turn: Turn) {
  const { ledger, random } = turn;
  if (ledger.files.size === 0) return put(turn);
  const file = random.pick([...ledger.files.keys()]);
  const path = random.below(3) === 0 ? file.split("/")[0] : file;
  return ledger.change(
    (files) => PATHS.forEach((one) => one.startsWith(path) && files.delete(one)),
    () => ledger.ns.ok("POST", "/delete", { path }),
  );
}

async function parallelWrites(turn: Turn) {
  const first = turn.random.below(PATHS.length);
  const writes = [0, 1, 2].map((i) =>
    turn.random.pick([write, put, command])(turn, PATHS[(first + i) % PATHS.length]),
  );
  // All must have ended before a failure is reported, or the check would begin too early.
  await Promise.allSettled(writes);
  await Promise.all(writes);
}

async function undoableCommand(turn: Turn) {
  const { files } = turn.ledger;
  turn.ledger.undo = { id: (await command(turn)).checkpoint_id, files };
}

const copiesOf = ({ ledger }: Turn, kind: CopyKind) => ledger.copies.filter((copy) => copy.kind === kind);

const copying = (kind: CopyKind) => async (turn: Turn) => {
  const copies = copiesOf(turn, kind);
  if (copies.length >= COPIES_MAX) await turn.ledger.deleteCopy(turn.random.pick(copies));
  await turn.ledger.createCopy(kind);
};

const restoring = (kind: CopyKind) => async (turn: Turn) => {
  if (copiesOf(turn, kind).length === 0) await turn.ledger.createCopy(kind);
  await turn.ledger.restore(turn.random.pick(copiesOf(turn, kind)));
};

/** What a tenant does, one at a time. Each enters in the ledger what it asks for, and what is acknowledged. */
export const STEPS: Record<string, (turn: Turn) => Promise<unknown>> = {
  write,
  upload: put,
  delete: remove,
  parallelWrites,
  command: undoableCommand,
  syncedCommand,
  patch,
  checkpoint: copying(CHECKPOINT),
  snapshot: copying(SNAPSHOT),
  fork: copying(FORK),
  restoreCheckpoint: restoring(CHECKPOINT),
  restoreSnapshot: restoring(SNAPSHOT),
};
