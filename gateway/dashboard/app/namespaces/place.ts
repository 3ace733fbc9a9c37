import type { TroveClient } from "../sdk.js";

/** The namespace that a tab shows. */
export interface Place {
  client: TroveClient;
  name: string;
  isReadOnly: boolean;
}
