import { isDeepStrictEqual } from "node:util";
import { expect } from "vitest";
import type { Namespace } from "../server.js";
import { CHECKPOINT, COPY_KINDS, type CopyKind } from "./copies.js";
import { digestsOf, readThroughApi, readThroughShell, type Files } from "./files.js";

export interface Copy {
  kind: CopyKind;
  label: string;
  files: Files;
  /** Unset while its creation or deletion is not acknowledged, when it may be there or not. */
  id?: string;
}

/** What the server has promised about one namespace, and the check that it kept its word. */
export class Ledger {
  copies: Copy[] = [];
  /** The latest automatic checkpoint that an answer named. */
  undo?: { id: string; files: Files };
  /** The states that the namespace may be in. Each change that is not acknowledged doubles them. */
  private possible: Files[] = [new Map()];
  private labels = 0;

  constructor(readonly ns: Namespace) {}

  /** Meaningful while no change is open. */
  get files() {
    return this.possible[0];
  }

  /** `request` resolves at the acknowledgement. Changes that are open together must touch different paths. */
  async change<T>(edit: (files: Map<string, Buffer>) => unknown, request: () => Promise<T>) {
    const edited = (files: Files) => {
      const copy = new Map(files);
      edit(copy);
      return copy;
    };
    this.possible = [...this.possible, ...this.possible.map(edited)];
    const answer = await request();
    const isSame = (a: Files, b: Files) => a.size === b.size && [...a].every(([k, v]) => b.get(k) === v);
    this.possible = this.possible
      .map(edited)
      .filter((files, i, all) => all.findIndex((other) => isSame(files, other)) === i);
    return answer;
  }

  async createCopy(kind: CopyKind) {
    const copy: Copy = { kind, label: `${this.ns.name}-${++this.labels}`, files: this.files };
    this.copies.push(copy);
    copy.id = await kind.create(this.ns, copy.label);
  }

  async deleteCopy(copy: Copy) {
    const { id } = copy;
    copy.id = undefined;
    await copy.kind.delete(this.ns, id);
    this.copies = this.copies.filter((other) => other !== copy);
  }

  async restore(copy: Copy) {
    const replaced = this.files;
    this.possible = [replaced, copy.files];
    this.undo = { id: await copy.kind.restore(this.ns, copy.id), files: replaced };
    this.possible = [copy.files];
  }

  /** Checks all that can be checked without writing, and settles the changes that were open. */
  async checkByReading() {
    const { ns } = this;
    const found = await readThroughApi(ns);
    const actual = this.possible.find((files) => isDeepStrictEqual(digestsOf(files), found)) ?? this.files;
    expect(found, `${ns.name}, against one of ${this.possible.length} states`).toEqual(digestsOf(actual));
    expect(await readThroughShell(ns), `${ns.name} in a shell`).toEqual(found);
    this.possible = [actual];

    for (const kind of COPY_KINDS) {
      const listed = await kind.list(ns);
      for (const copy of this.copies) if (copy.kind === kind) copy.id ??= listed.get(copy.label);
      const promised = this.copies.filter((copy) => copy.kind === kind && copy.id);
      expect(listed, `${kind.name}s`).toEqual(new Map(promised.map(({ label, id }) => [label, id])));
    }
    this.copies = this.copies.filter(({ id }) => id);
    for (const { id, files } of this.copies.filter(({ kind }) => !kind.restore)) {
      expect(await readThroughShell(ns.server.namespace(id)), `fork ${id}`).toEqual(digestsOf(files));
    }
  }

  /** Also restores every checkpoint and snapshot, and then the live state. */
  async check() {
    const { ns } = this;
    await this.checkByReading();
    const undo = this.undo ? [{ kind: CHECKPOINT, ...this.undo }] : [];
    let live: string | undefined;
    for (const { kind, id, files } of [...undo, ...this.copies.filter(({ kind }) => kind.restore)]) {
      const replaced = await kind.restore(ns, id);
      live ??= replaced;
      expect(await readThroughShell(ns), `${id} of ${ns.name}`).toEqual(digestsOf(files));
    }
    if (live) await CHECKPOINT.restore(ns, live);
    // Later automatic checkpoints will push it out.
    this.undo = undefined;
  }
}
