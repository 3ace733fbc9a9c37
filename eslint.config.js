import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import ts from "typescript-eslint";

const PARTS = ["storage-node", "daemon", "gateway", "client"];
const TESTS = ["**/*.test.ts", "**/testing.ts", "test/**"];

/** Forbids `folder` to import any of the other parts, statically or not: they meet in proto/ alone. */
function boundary(folder) {
  const others = PARTS.filter((part) => part !== folder).join("|");
  const message = `${folder}/ may know the other parts through proto/ alone.`;
  return {
    files: [`${folder}/**/*.{ts,tsx}`],
    // The dashboard runs in a browser, where it is a client like any other.
    ignores: ["gateway/dashboard/app/sdk.ts"],
    rules: {
      "no-restricted-imports": ["error", { patterns: [{ regex: `^(\\.\\./)+(${others})/`, message }] }],
      "no-restricted-syntax": [
        "error",
        { selector: `ImportExpression[source.value=/^(\\.\\.\\x2F)+(${others})\\x2F/]`, message },
      ],
    },
  };
}

export default defineConfig(
  { ignores: ["dist", "proto/gen", ".troved", "**/node_modules"] },
  js.configs.recommended,
  {
    files: ["**/*.js"],
    languageOptions: { globals: { process: "readonly", console: "readonly", fetch: "readonly" } },
  },
  { files: ["**/*.{ts,tsx}"], extends: [ts.configs.recommended] },
  {
    files: ["**/*.{ts,tsx}"],
    ignores: [...TESTS, "bench/**"],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/switch-exhaustiveness-check": [
        "error",
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  [...PARTS, "proto"].map(boundary),
);
