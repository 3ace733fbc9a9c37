import { Type } from "@sinclair/typebox";
import { Nullable } from "../http/schemas.js";

export const NamespaceHeader = Type.Object({
  "X-Namespace": Type.Optional(Type.String({ description: "Required unless the key is locked to one" })),
});

export const InWorkspace = Type.Object({ workspace_id: Type.String() });

export const RelativePath = Type.String({
  description: "Relative to the namespace root, without the `workspace/` prefix",
});

export const ShownPath = Type.String({ description: "Starts with `workspace/`" });

export const PageQuery = Type.Object({
  limit: Type.Optional(
    Type.Integer({ minimum: 1, maximum: 2 ** 32 - 1, description: "A page has at most 1,000" }),
  ),
  cursor: Type.Optional(Type.String({ description: "The previous page's `next_cursor`" })),
});

export const NextCursor = Nullable(
  Type.String({ description: "The `cursor` of the next page, if there is one" }),
);

export const AtCheckpoint = Type.Optional(Type.String({ description: "Reads the state of this checkpoint" }));
