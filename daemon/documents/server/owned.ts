import { listOf, sql, type Statement } from "./catalog/sql.js";

/** The workspaces whose documents this server looks after. On one machine, that is all of them. */
export class Owned {
  /** In a cluster, the fence under which this host has each. */
  constructor(readonly fences?: Map<string, bigint>) {}

  /** A condition on the column `workspace_id`. */
  get where(): Statement {
    return this.fences ? sql`workspace_id IN ${listOf([...this.fences.keys()])}` : sql`1 = 1`;
  }
}
