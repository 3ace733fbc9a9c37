import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { messageOf } from "../../proto/wire/message.js";
import { writePrivately } from "./private-file.js";

const CIPHER = "aes-256-gcm";
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export interface Sample {
  owner: string;
  sealed: string;
  /** What to say if the key does not open it. */
  hint?: string;
}

/** Takes a secret from under one key to under another. */
export type Reseal = (owner: string, sealed: string) => string;

/** Encrypts the secrets that the daemon must read again. Each is bound to its owner's id, and opens for no other. */
export class SecretBox {
  private constructor(private readonly key: Buffer) {}

  /** Makes the key file if there is none, unless `sample`, a secret from the store, shows that there was one. */
  static async load(path: string, sample?: Sample): Promise<SecretBox> {
    try {
      if (!sample && !existsSync(path))
        await writePrivately(path, `${randomBytes(KEY_BYTES).toString("hex")}\n`);
      const hex = readFileSync(path, "utf8").trim();
      if (!/^[0-9a-f]{64}$/i.test(hex)) throw new Error("it must hold 64 hexadecimal digits");
      const box = new SecretBox(Buffer.from(hex, "hex"));
      if (sample) box.open(sample.owner, sample.sealed);
      return box;
    } catch (cause) {
      const need = sample
        ? `; ${sample.hint ?? "the stored secrets need the key that they were encrypted with"}`
        : "";
      throw new Error(`cannot use --secret-key-file ${path}: ${messageOf(cause)}${need}`, { cause });
    }
  }

  /** A key for another purpose, which tells nothing of this one. */
  derive(purpose: string): Buffer {
    return Buffer.from(hkdfSync("sha256", this.key, "", purpose, KEY_BYTES));
  }

  /** Base64 of the nonce, the ciphertext and the tag. */
  seal(owner: string, secret: string): string {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, this.key, nonce).setAAD(Buffer.from(owner));
    return Buffer.concat([nonce, cipher.update(secret), cipher.final(), cipher.getAuthTag()]).toString(
      "base64",
    );
  }

  open(owner: string, sealed: string): string {
    const bytes = Buffer.from(sealed, "base64");
    const decipher = createDecipheriv(CIPHER, this.key, bytes.subarray(0, NONCE_BYTES), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(Buffer.from(owner)).setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([
      decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)),
      decipher.final(),
    ]).toString();
  }
}
