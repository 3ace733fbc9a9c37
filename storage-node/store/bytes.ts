/**
 * Bytes held in a string, one to a character. Unlike buffers these compare in byte order with `<`, serve as Map
 * keys, and cost no allocation outside the heap. Keys, small records and file names all take this form.
 */
export type Bytes = string;

/** Ids, counts and sizes are stored in six bytes, which a JavaScript number holds exactly. */
export const UINT48_BYTES = 6;
export const UINT48_MAX = 2 ** 48 - 1;

/** Big-endian, so that keys sort by number. */
export function uint48(value: number): Bytes {
  const high = Math.floor(value / 2 ** 24);
  const low = value % 2 ** 24;
  return String.fromCharCode(
    high >> 16,
    (high >> 8) & 255,
    high & 255,
    low >> 16,
    (low >> 8) & 255,
    low & 255,
  );
}

export function readUint48(bytes: Bytes, at = 0): number {
  let value = 0;
  for (let i = 0; i < UINT48_BYTES; i++) value = value * 256 + bytes.charCodeAt(at + i);
  return value;
}

export function toBuffer(bytes: Bytes): Buffer {
  return Buffer.from(bytes, "latin1");
}

export function fromText(text: string): Bytes {
  return Buffer.from(text).toString("latin1");
}

/** Whatever is not UTF-8 becomes U+FFFD. */
export function toText(bytes: Bytes): string {
  return toBuffer(bytes).toString();
}

/** The smallest key that sorts after `key`. */
export function after(key: Bytes): Bytes {
  return `${key}\0`;
}

/** A key that sorts after every key that starts with `prefix`, and before all later ones. */
export function endOf(prefix: Bytes): Bytes {
  const last = prefix.charCodeAt(prefix.length - 1);
  return last === 255 ? endOf(prefix.slice(0, -1)) : prefix.slice(0, -1) + String.fromCharCode(last + 1);
}
