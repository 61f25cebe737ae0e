// Starts `quscp lsp` for .ocp files. All that the editor shows of a model comes from that server.
const fs = require("node:fs");
const path = require("node:path");
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

function findCommand() {
  const chosen = vscode.workspace.getConfiguration("quscp").get("command");
  const program = process.platform === "win32" ? "Scripts/quscp.exe" : "bin/quscp";
  const folders = vscode.workspace.workspaceFolders ?? [];
  const local = folders.map((folder) => path.join(folder.uri.fsPath, ".venv", program));
  return chosen || local.find((file) => fs.existsSync(file)) || "quscp";
}

async function stop() {
  const last = client;
  client = undefined;
  if (last?.isRunning()) await last.stop();
}

async function restart() {
  await stop();
  if (!vscode.workspace.isTrusted) return; // the folder's .venv could hold any program
  const command = findCommand();
  const documents = { documentSelector: [{ language: "ocp" }] };
  client = new LanguageClient("quscp", "quSCP", { command, args: ["lsp"] }, documents);
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(
      `Cannot run "${command} lsp". Install quscp with its editor extra, or set quscp.command.`,
    );
  }
}

exports.activate = (context) => {
  context.subscriptions.push(
    vscode.workspace.onDidGrantWorkspaceTrust(restart),
    vscode.workspace.onDidChangeConfiguration(
      (change) => change.affectsConfiguration("quscp.command") && restart(),
    ),
  );
  return restart();
};

exports.deactivate = stop;
