import type { Actor } from "../../proto/wire/events.js";
import type { KeyGrant } from "../keys/key-store.js";

/** The key is made only when the program comes for it, so no secret is ever stored. */
export type Decision = { state: "denied" } | { state: "approved"; grant: KeyGrant; actor: Actor };

export interface Login {
  /** Of the device code. */
  hash: string;
  userCode: string;
  expiresAtMs: number;
  decision?: Decision;
}

/** Device logins under way. One that has expired is as if it were gone. */
export interface LoginStore {
  /** False if there are `max` already, or one with that user code. */
  add(login: Login, max: number): Promise<boolean>;
  find(hash: string): Promise<Login | undefined>;
  /** False unless it was waiting for one. */
  decide(userCode: string, decision: Decision): Promise<boolean>;
  /** False if it was gone already. */
  remove(hash: string): Promise<boolean>;
  /** Frees those that have expired. */
  sweep(): Promise<void>;
}
