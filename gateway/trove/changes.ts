import { Type, type Static } from "@sinclair/typebox";
import type { CommandResult } from "../../proto/gen/troved/v1/exec_pb.js";
import { FileType } from "../../proto/gen/troved/v1/files_pb.js";
import { ChangeKind, type Change } from "../../proto/gen/troved/v1/history_pb.js";
import { Nullable } from "../http/schemas.js";
import { ShownPath } from "./fields.js";
import { shownPath } from "./paths.js";

export const Changes = Type.Array(
  Type.Object({
    path: ShownPath,
    change: Type.String({ enum: ["created", "modified", "deleted"] }),
    is_dir: Type.Optional(Type.Boolean({ description: "Present for a directory only" })),
  }),
);

export function toChanges(changes: Change[]): Static<typeof Changes> {
  return changes.map(({ path, kind, type }) => ({
    path: shownPath(path),
    change: ChangeKind[kind].toLowerCase(),
    is_dir: type === FileType.DIRECTORY || undefined,
  }));
}

/** What a command did to its namespace. */
export const Effect = Type.Object({
  changes: Changes,
  changes_truncated: Type.Boolean({ description: "There are more than the 1,000 listed" }),
  checkpoint_id: Nullable(
    Type.String({ description: "The state before the command, if it changed anything" }),
  ),
});

export function toEffect({ changes, changesTruncated, checkpointId }: CommandResult): Static<typeof Effect> {
  return {
    changes: toChanges(changes),
    changes_truncated: changesTruncated,
    checkpoint_id: checkpointId || null,
  };
}
