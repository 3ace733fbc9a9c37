import { splitTime } from "../../fs/inode.js";
import { fromText, toText, type Bytes } from "../../store/bytes.js";
import { encodeHeader, NAME_FIELD_BYTES, OCTAL_MAX, paddingAfter, RECORD_BYTES } from "./header.js";
import type { Member, MemberType } from "./member.js";
import { encodePax, formatTime, xattrRecord, type PaxRecords } from "./pax.js";
import { encodeMap, lengthOf } from "./sparse.js";

const FLAGS: Record<MemberType, string> = {
  file: "0",
  hardlink: "1",
  symlink: "2",
  directory: "5",
  fifo: "6",
};

export const END_OF_ARCHIVE = Buffer.alloc(2 * RECORD_BYTES);

/** All that goes before a member's data: a pax header if it needs one, its header, and its sparse map. */
export function encodeMember(member: Member): Buffer {
  const { path, target, mode, uid, gid, extents } = member;
  const map = extents ? encodeMap({ size: member.size, extents }) : "";
  const size = extents ? map.length + lengthOf(extents) : member.size;
  const { seconds, nanos } = splitTime(member.mtimeNs);
  const mtime = Math.min(Math.max(Number(seconds), 0), OCTAL_MAX);

  const records = namesOf(member);
  if (nanos !== 0 || mtime !== Number(seconds)) records.push(["mtime", formatTime(member.mtimeNs)]);
  // Python would take this for a sparse file's full size. The header's own field has it too, in base 256.
  if (size > OCTAL_MAX && !extents) records.push(["size", `${size}`]);
  for (const [name, value] of member.xattrs) records.push(xattrRecord(name, value));

  const pax = encodePax(records);
  const headerAt = pax ? RECORD_BYTES + pax.length + paddingAfter(pax.length) : 0;
  const bytes = Buffer.allocUnsafe(headerAt + RECORD_BYTES + map.length).fill(0);
  if (pax) {
    encodeHeader(
      { flag: "x", name: "PaxHeader", target: "", mode: 0o644, uid, gid, size: pax.length, mtime },
      bytes,
    );
    bytes.write(pax, RECORD_BYTES, "latin1");
  }
  // A tool that knows nothing of sparse files must not put the map and the runs under the file's name.
  const name = extents ? `GNUSparseFile.0/${path.slice(path.lastIndexOf("/") + 1)}` : path;
  encodeHeader(
    { flag: FLAGS[member.type], name, target, mode, uid, gid, size, mtime },
    bytes.subarray(headerAt),
  );
  bytes.write(map, headerAt + RECORD_BYTES, "latin1");
  return bytes;
}

/** Names go in the header where they fit, since no tool converts those between character sets. */
function namesOf({ path, target, size, extents }: Member): PaxRecords {
  const records: PaxRecords = [];
  if (extents) {
    records.push(["GNU.sparse.major", "1"], ["GNU.sparse.minor", "0"]);
    records.push(["GNU.sparse.name", path], ["GNU.sparse.realsize", `${size}`]);
  } else if (path.length > NAME_FIELD_BYTES) records.push(["path", path]);
  if (target.length > NAME_FIELD_BYTES) records.push(["linkpath", target]);
  if (records.some(([, value]) => !isPlainText(value))) records.unshift(["hdrcharset", "BINARY"]);
  return records;
}

/** Unless told that they are binary, bsdtar refuses names that are not UTF-8 and composes the accents of others. */
function isPlainText(name: Bytes): boolean {
  return fromText(toText(name).normalize()) === name;
}
