// Bundles the client, and copies in the grammar, which the repository holds once.
const fs = require("node:fs");

require("esbuild").buildSync({
  entryPoints: ["extension.js"],
  outfile: "dist/extension.js",
  bundle: true,
  minify: true,
  platform: "node",
  external: ["vscode"],
});
fs.copyFileSync("../../grammars/ocp.tmLanguage.json", "dist/ocp.tmLanguage.json");
