/** Scaled to length 1, so that a dot product is the cosine. */
export function normalized(vector: Float32Array): Float32Array {
  const length = Math.sqrt(dot(vector, vector)) || 1;
  return vector.map((value) => value / length);
}

export function dot(a: Float32Array, b: Float32Array): number {
  let sum = 0;
  for (let at = 0; at < a.length; at++) sum += a[at]! * b[at]!;
  return sum;
}

export function bytesOf(array: Float32Array | Uint32Array): Buffer {
  return Buffer.from(array.buffer, array.byteOffset, array.byteLength);
}

/** A copy, since the bytes may lie at any offset. */
export function vectorIn(bytes: Uint8Array): Float32Array {
  return new Float32Array(new Uint8Array(bytes).buffer);
}

/** One bit for each dimension's sign. */
export function signsOf(vector: Float32Array): Uint32Array {
  const signs = new Uint32Array(Math.ceil(vector.length / 32));
  for (let at = 0; at < vector.length; at++) if (vector[at]! > 0) signs[at >> 5]! |= 1 << (at & 31);
  return signs;
}

/** Vectors by their signs alone, which take a 32nd of the room and find the likely neighbours. */
export class SignTable {
  /** Ascending. */
  private ids: number[] = [];
  private signs = new Uint32Array(0);

  constructor(private readonly words: number) {}

  get size(): number {
    return this.ids.length;
  }

  add(id: number, bytes: Uint8Array): void {
    const at = this.ids.length * this.words;
    if (at + this.words > this.signs.length) {
      const larger = new Uint32Array(2 * (at + this.words));
      larger.set(this.signs);
      this.signs = larger;
    }
    bytesOf(this.signs).set(bytes, 4 * at);
    this.ids.push(id);
  }

  remove(firstId: number, lastId: number): void {
    const start = this.ids.findIndex((id) => id >= firstId);
    const end = this.ids.findLastIndex((id) => id <= lastId) + 1;
    if (start < 0 || end <= start) return;
    this.signs.copyWithin(start * this.words, end * this.words, this.ids.length * this.words);
    this.ids.splice(start, end - start);
  }

  /** The ids of the `count` that differ from `query` in the fewest bits. */
  nearest(query: Uint32Array, count: number): number[] {
    const { ids, signs, words } = this;
    const distances = new Uint16Array(ids.length);
    const tally = new Uint32Array(32 * words + 1);
    for (let row = 0, at = 0; row < ids.length; row++) {
      let distance = 0;
      for (let word = 0; word < words; word++, at++) distance += bitsIn(signs[at]! ^ query[word]!);
      tally[(distances[row] = distance)]!++;
    }
    let [edge, room] = [0, count];
    while (edge < tally.length && tally[edge]! <= room) room -= tally[edge++]!;
    return ids.filter((_, row) => distances[row]! < edge || (distances[row] === edge && room-- > 0));
  }
}

function bitsIn(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}
