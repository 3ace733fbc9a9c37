import { readdirSync, readFileSync, writeFileSync } from "node:fs";

const MODEL =
  "all-MiniLM-L6-v2, by the Sentence Transformers project, as converted to ONNX by Xenova\nApache-2.0, whose text is below";

/** Gathers the licence of each package that is inside the built files. `inputs` are their sources' paths. */
export function writeNotices(file, inputs) {
  const folders = new Set(
    inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
  );
  const notices = [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
    const texts = readdirSync(folder).filter((one) => /^(licen[cs]e|copying|notice)/i.test(one));
    return [
      `${name} ${version}\n${license}`,
      ...texts.map((one) => readFileSync(`${folder}/${one}`, "utf8").trim()),
    ].join("\n\n");
  });
  writeFileSync(
    file,
    `${["This folder holds the following work of others.", MODEL, ...notices].join(`\n\n${"-".repeat(80)}\n`)}\n`,
  );
}
