import { Type } from "@sinclair/typebox";
import { Limit, type CommandResult } from "../../proto/gen/troved/v1/exec_pb.js";
import { Nullable } from "../http/schemas.js";

export const KilledBy = Nullable(
  Type.String({ enum: ["memory", "processes"], description: "The limit that ended the command" }),
);

export function toKilledBy({ killedBy }: CommandResult): string | null {
  return killedBy === Limit.UNSPECIFIED ? null : Limit[killedBy].toLowerCase();
}
