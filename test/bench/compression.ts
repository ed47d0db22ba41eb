import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../support/files.ts";
import { median } from "./measure.ts";
import { built } from "./rig.ts";
import { count, printHead, printRow, ratio, time } from "./table.ts";

const ROUNDS = 21;
const WORDS = [...new Set(readFileSync(join(ROOT, "LICENSE"), "utf8").match(/[a-z]{3,}/g))];

/** A list of items that differ, as real ones do: repeated ones would shrink to nothing. */
function listOf(bytes) {
  let seed = 1;
  const below = (bound) => {
    seed = (seed * 48271) % 0x7fffffff;
    return Math.floor((seed / 0x7fffffff) ** 2 * bound);
  };
  const words = (length) => Array.from({ length }, () => WORDS[below(WORDS.length)]);
  const items = [];
  for (let size = 0; size < bytes; size += items.at(-1).length + 1) {
    const [sku, title, tags] = [`SKU-${below(1e6)}`, words(4).join(" "), words(2)];
    items.push(
      JSON.stringify({ sku, title, quantity: below(9), unit_price: below(1e4) / 100, tags, gift: below(3) > 0 }),
    );
  }
  return Buffer.from(`{"items":[${items}]}`);
}

/** CPU of all threads, since large jobs run on the thread pool. */
async function costOf({ compress }, bytes) {
  const [calls, before] = [Math.ceil(5e5 / bytes.length), process.cpuUsage()];
  for (let call = 0; call < calls; call++) await compress(bytes);
  const { user, system } = process.cpuUsage(before);
  return (user + system) / calls;
}

export async function compression() {
  const { gzipCompressor: gzip } = await built("codecs/formats/compression/zlib.js");
  const { brotliCompressor: brotli } = await built("codecs/formats/compression/brotli.js");
  printHead("JSON", "gzip's bytes", "Its CPU", "br's bytes, over those", "Its CPU, over that");
  for (const kibibytes of [4, 32, 128, 1024]) {
    const [json, rounds] = [listOf(kibibytes * 1024), []];
    while (rounds.length < ROUNDS) rounds.push([await costOf(gzip, json), await costOf(brotli, json)]);
    const [{ length: gzipped }, { length: shrunk }] = [await gzip.compress(json), await brotli.compress(json)];
    const cpuOver = median(rounds.map(([first, second]) => second / first));
    const gzipCpu = median(rounds.map(([first]) => first));
    printRow(`${count(kibibytes)} KiB`, count(gzipped), time(gzipCpu), ratio(shrunk / gzipped), ratio(cpuOver));
  }
}
