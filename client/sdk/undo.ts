import type { Checkpoint } from "./types.js";

/**
 * The checkpoint before the last command or restore that still stands. What an earlier undo took back is passed
 * over, so that each undo goes one step further.
 */
export async function lastChangeIn(newestFirst: AsyncIterable<Checkpoint>): Promise<Checkpoint | null> {
  let restore: Checkpoint | undefined;
  for await (const checkpoint of newestFirst) {
    if (restore) {
      if (checkpoint.checkpoint_id !== restore.replaced_by) continue;
      // Going back to a state that someone had kept is a change like any other.
      if (!checkpoint.automatic) return restore;
      restore = undefined;
    } else if (checkpoint.replaced_by?.startsWith("ckpt-")) {
      restore = checkpoint;
    } else if (checkpoint.automatic) {
      return checkpoint;
    }
  }
  return null;
}
