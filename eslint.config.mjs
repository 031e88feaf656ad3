import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: [".venv*/", ".tools/", "build/", "dist/", "out/"] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  {
    files: ["offchain/**"],
    languageOptions: { globals: globals.browser },
    rules: {
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
          property,
          message: "Users' text must stay text: use textContent or append.",
        })),
      ],
    },
  },
  { files: ["scripts/**", "*.{js,cjs,mjs}"], languageOptions: { globals: globals.node } },
  // A test's script runs in Node, or is handed to a browser.
  { files: ["tests/**"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
