import { readFileSync } from "node:fs";
import { dirname, relative } from "node:path";
import { build, type Plugin } from "esbuild";

/**
 * Joins the executable's own modules into a few files beside it, since Node spends much of a start on finding and
 * linking several hundred. Packages stay outside, and the library and the threads use the unbundled modules.
 */
export async function bundleExecutable(entry: string): Promise<void> {
  const outdir = dirname(entry);
  await build({
    entryPoints: [entry],
    outdir,
    allowOverwrite: true,
    bundle: true,
    splitting: true,
    chunkNames: "bundled-[name]-[hash]",
    format: "esm",
    platform: "node",
    packages: "external",
    sourcemap: true,
    logLevel: "warning",
    plugins: [keepingUrls(outdir)],
  });
}

/** A module finds its threads and its files by its own URL, which must stay that of its unbundled file. */
function keepingUrls(outdir: string): Plugin {
  return {
    name: "keep-urls",
    setup(bundler): void {
      bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
        const url = `new URL(${JSON.stringify(relative(outdir, path).replaceAll("\\", "/"))}, import.meta.url).href`;
        return { contents: readFileSync(path, "utf8").replaceAll("import.meta.url", url) };
      });
    },
  };
}
