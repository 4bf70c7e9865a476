import js from "@eslint/js";

const MARKUP = "innerHTML|outerHTML|insertAdjacentHTML|setHTMLUnsafe|srcdoc|writeln";

export default [
  { ignores: ["target", ".venv"] },
  js.configs.recommended,
  {
    rules: {
      // tsc knows the browser's globals, and reports a name that is not one.
      "no-undef": "off",
      curly: ["error", "multi-line"],
      eqeqeq: "error",
      "max-len": ["error", { code: 100 }],
      "no-console": "error",
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-new-func": "error",
      "no-restricted-syntax": [
        "error",
        {
          selector: `Identifier[name=/^(${MARKUP})$/]`,
          message: "An agent's text must never be read as markup. Build nodes with h().",
        },
      ],
      "no-var": "error",
      "prefer-const": "error",
    },
  },
];
