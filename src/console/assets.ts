import { readFileSync } from "node:fs";
import { join } from "node:path";
import { CONSOLE_FOLDER } from "../files/package.ts";

/** The page's files, by their paths under the console's. No other file can be asked for. */
const ASSETS: ReadonlyMap<string, readonly [file: string, type: string]> = new Map([
  ["", ["index.html", "text/html; charset=utf-8"]],
  ["assets/main.js", ["main.js", "text/javascript; charset=utf-8"]],
  ["assets/main.css", ["main.css", "text/css; charset=utf-8"]],
  ["assets/icon.svg", ["icon.svg", "image/svg+xml"]],
]);

export function assetAt(path: string): { type: string; bytes: Buffer } | undefined {
  const asset = ASSETS.get(path);
  return asset && { type: asset[1], bytes: readFileSync(join(CONSOLE_FOLDER, asset[0])) };
}
