import type { FileType } from "../../proto/gen/troved/v1/files_pb.js";
import { ChangeKind } from "../../proto/gen/troved/v1/history_pb.js";
import { fileType } from "../fs/file-info.js";
import { PATH_MAX_BYTES, pathText, type Path } from "../fs/path.js";
import { entriesByName, lookup } from "../fs/entries.js";
import { isDirectory, ROOT_INO, type Inode } from "../fs/inode.js";
import type { Volume } from "../fs/volume.js";
import type { Bytes } from "../store/bytes.js";
import type { Pacer } from "../store/pacer.js";
import { Lead, type Leads } from "./leads.js";
import { isModified } from "./modified.js";

export const CHANGES_MAX = 1000;

export interface Change {
  path: string;
  kind: ChangeKind;
  type: FileType;
  sizeBytes: bigint;
}

export interface Changes {
  changes: Change[];
  truncated: boolean;
  /** The last path listed, if more follow. */
  resumeAfter?: Path;
}

/** Is shown each change, and what the path was before. Returns whether it wants more. */
export type Visitor = (change: Change, path: Path, before?: FileType) => boolean | Promise<boolean>;

/** A path in both versions. */
interface Pair {
  path: Path;
  before?: Inode;
  after?: Inode;
  lead: Lead;
  /** It lies in a directory that came or went as a whole. */
  isWhole: boolean;
}

/** Compares two versions that hold still, path by path, where `leads` point: depth first, in byte order. */
export class Comparison {
  constructor(
    private readonly before: Volume,
    private readonly after: Volume,
    private readonly leads: Leads,
    private readonly pacer: Pacer,
  ) {}

  async page(limit: number, resumeAfter?: Path): Promise<Changes> {
    const changes: Change[] = [];
    let last: Path | undefined;
    let hasMore = false;
    const isComplete = await this.walk((change, path) => {
      if ((hasMore = changes.length === limit)) return false;
      changes.push(change);
      last = path;
      return true;
    }, resumeAfter);
    return { changes, truncated: !isComplete, resumeAfter: hasMore ? last : undefined };
  }

  /** Call once. False if `visit` ended the walk, or if changes lie at paths that are too long to show. */
  async walk(visit: Visitor, resumeAfter?: Path): Promise<boolean> {
    const { before, after, leads, pacer } = this;
    await leads.connect(before, after, pacer);
    const lead = leads.hasInode(ROOT_INO) ? Lead.inode : Lead.below;
    const root = {
      path: [],
      before: before.inode(ROOT_INO),
      after: after.inode(ROOT_INO),
      lead,
      isWhole: false,
    };
    let isComplete = true;

    // A stack of iterators, as directories may nest deeper than calls can.
    for (const stack: Iterator<Pair, unknown>[] = [[root].values()]; stack.length > 0;) {
      if (pacer.due) await pacer.rest();
      const next = stack.at(-1)!.next();
      if (next.done) {
        stack.pop();
        continue;
      }
      const pair = next.value;
      if (pair.path.join("/").length > PATH_MAX_BYTES) {
        isComplete = false;
        continue;
      }
      const isListed = resumeAfter !== undefined && pair.path.every((name, i) => name === resumeAfter[i]);
      const kind = isListed ? undefined : await this.kindOf(pair);
      if (kind !== undefined) {
        const { mode, size } = (pair.after ?? pair.before)!;
        const change = { path: pathText(pair.path), kind, type: fileType(mode), sizeBytes: BigInt(size) };
        if (!(await visit(change, pair.path, pair.before && fileType(pair.before.mode)))) return false;
      }
      stack.push(this.children(pair, (isListed && resumeAfter[pair.path.length]) || ""));
    }
    return isComplete;
  }

  private async kindOf({ before, after, lead }: Pair): Promise<ChangeKind | undefined> {
    if (lead === Lead.below || (!after && (!before || lead !== Lead.name))) return undefined;
    if (!after) return ChangeKind.DELETED;
    // Without a lead on the name, it was a command beside this one that put the file there.
    if (!before) return lead === Lead.name ? ChangeKind.CREATED : ChangeKind.MODIFIED;
    const sightings = [
      { volume: this.before, inode: before },
      { volume: this.after, inode: after },
    ] as const;
    return (await isModified(...sightings, this.pacer)) ? ChangeKind.MODIFIED : undefined;
  }

  private *children(pair: Pair, start: Bytes): Generator<Pair> {
    const [oldDir, newDir] = [pair.before, pair.after].map((inode) =>
      inode && isDirectory(inode) ? inode.ino : undefined,
    );
    if (oldDir === undefined && newDir === undefined) return;
    const isWhole =
      oldDir !== newDir && (pair.isWhole || (pair.lead === Lead.name && this.isMove(oldDir, newDir)));
    const [oldLeads, newLeads] = [this.leads.namesIn(oldDir), this.leads.namesIn(newDir)];
    const names = isWhole
      ? union(namesIn(this.before, oldDir, start), namesIn(this.after, newDir, start))
      : [...new Set([...(oldLeads?.keys() ?? []), ...(newLeads?.keys() ?? [])])]
          .filter((name) => name >= start)
          .sort();
    for (const name of names) {
      const lead = isWhole
        ? Lead.name
        : (Math.max(oldLeads?.get(name) ?? 0, newLeads?.get(name) ?? 0) as Lead);
      const [before, after] = [inodeAt(this.before, oldDir, name), inodeAt(this.after, newDir, name)];
      yield { path: [...pair.path, name], before, after, lead, isWhole };
    }
  }

  /** Whether a directory took its entries along, as opposed to having them made or removed one by one. */
  private isMove(oldDir: number | undefined, newDir: number | undefined): boolean {
    if (this.leads.isEveryChange) return true;
    const existsIn = (volume: Volume, ino: number | undefined): boolean =>
      !!ino && !!volume.findInode(ino)?.nlink;
    return existsIn(this.after, oldDir) || existsIn(this.before, newDir);
  }
}

function inodeAt(volume: Volume, dir: number | undefined, name: Bytes): Inode | undefined {
  const entry = dir === undefined ? undefined : lookup(volume, dir, name);
  return entry && volume.inode(entry.ino);
}

function* namesIn(volume: Volume, dir: number | undefined, start: Bytes): Generator<Bytes, undefined> {
  if (dir !== undefined) for (const { name } of entriesByName(volume, dir, start)) yield name;
}

/** Merges two sorted runs of names. */
function* union(left: Iterator<Bytes, undefined>, right: Iterator<Bytes, undefined>): Generator<Bytes> {
  for (let a = left.next().value, b = right.next().value; a ?? b;) {
    const name = b === undefined || (a !== undefined && a < b) ? a! : b;
    yield name;
    if (a === name) a = left.next().value;
    if (b === name) b = right.next().value;
  }
}
