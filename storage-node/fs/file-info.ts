import type { MessageInitShape } from "@bufbuild/protobuf";
import { FileType, type FileInfoSchema } from "../../proto/gen/troved/v1/files_pb.js";
import { PERMISSIONS, S_IFDIR, S_IFLNK, S_IFREG, splitTime, typeOf, type Inode } from "./inode.js";
import { pathText, type Path } from "./path.js";

export type FileInfo = MessageInitShape<typeof FileInfoSchema> & { path: string; sizeBytes: bigint };

const TYPES = { [S_IFREG]: FileType.FILE, [S_IFDIR]: FileType.DIRECTORY, [S_IFLNK]: FileType.SYMLINK };

export function fileType(mode: number): FileType {
  return TYPES[typeOf(mode)] ?? FileType.OTHER;
}

export function fileInfo(path: Path, inode: Inode): FileInfo {
  return {
    path: pathText(path),
    type: fileType(inode.mode),
    sizeBytes: BigInt(inode.size),
    modifiedAt: splitTime(inode.mtimeNs),
    mode: inode.mode & PERMISSIONS,
    version: `${inode.ino.toString(36)}-${inode.ctimeNs.toString(36)}`,
  };
}
