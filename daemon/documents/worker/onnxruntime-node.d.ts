// This version ships no types. It is the last one with no install script, and theirs downloads binaries.
declare module "onnxruntime-node" {
  import * as common from "onnxruntime-common";
  export default common;
}
