import { isDeepStrictEqual } from "node:util";
import { type Document, isMap } from "../../config/document.ts";
import { expandVariables, FILE_PREFIX } from "../../config/environment.ts";
import type { SecretFileReader } from "../../config/secret-file.ts";
import { documentOfText, withVariables } from "../../config/yaml.ts";
import { withoutPauses } from "../../files/pace.ts";
import { Problems } from "../../files/problems.ts";
import type { Change } from "../api.ts";
import type { RouteSource } from "../catalog.ts";

/**
 * A diff shows one route's lines, but through an anchor or a variable's default those can change more.
 * This reads the new text as the loader will, and reports what else would differ.
 */
export function checkReach(
  { name: file, text: old }: RouteSource,
  text: string,
  change: Change,
  problems: Problems,
): void {
  const [original, document] = [old, text].map((each) => documentOf(each, file));
  // The loader will say what is wrong with it.
  if (document === undefined) return;
  const [before, after] = [partsOf(original?.value), partsOf(document.value)];
  const { index = before.routes.length } = change;
  const [removed, added] = [Number(change.index !== undefined), Number(change.yaml !== undefined)];
  if (!isDeepStrictEqual(before.rest, after.rest) || after.routes.length !== before.routes.length - removed + added) {
    problems.error({ file }, "this would change more of the source than its routes, or add others; edit it by hand");
    return;
  }
  const earlier = before.routes.toSpliced(index, removed, ...(added ? [removed ? before.routes[index] : {}] : []));
  if (after.routes.some((route, at) => readsOtherFiles(route, earlier[at]))) {
    const message =
      "the console cannot add, move or change a setting that reads a secret file; edit the source by hand";
    problems.error(document.placeOf(["router", index]), message);
    return;
  }
  const kept = before.routes.toSpliced(index, removed);
  const { length } = after.routes.toSpliced(index, added).filter((route, at) => !isDeepStrictEqual(route, kept[at]));
  if (length > 0) {
    const others = length === 1 ? "1 other route" : `${length} other routes`;
    problems.warn(document.placeOf(["router", index]), `through an anchor, this also changes ${others}`);
  }
}

/** As the loader reads the text, but with each `${file:PATH}` standing for itself. */
function documentOf(written: string, file: string): Document | undefined {
  const unheard = new Problems();
  const { text, deferred } = expandVariables(written, file, unheard);
  const document = unheard.attempt(() => documentOfText(text, file, unheard));
  const asWritten: SecretFileReader = ({ name }) => `\${${name}}`;
  return document && { ...document, value: withoutPauses(withVariables(document.value, deferred, asWritten)) };
}

/** An edit that could name a file, or move a file's value into a header or a reply, could read any of the gateway's. */
function readsOtherFiles(route: unknown, earlier: unknown): boolean {
  const settingsOf = (entry: unknown): string[] =>
    Object.entries(isMap(entry) ? entry : { entry })
      .flatMap(([key, value]) => (key === "plugins" && Array.isArray(value) ? value : [{ [key]: value }]))
      .map((setting) => JSON.stringify(setting ?? ""))
      .filter((setting) => setting.includes(`\${${FILE_PREFIX}`));
  const allowed = settingsOf(earlier);
  return settingsOf(route).some((setting) => !allowed.includes(setting));
}

function partsOf(value: unknown): { routes: unknown[]; rest: object } {
  const { router, ...rest } = isMap(value) ? value : {};
  return { routes: Array.isArray(router) ? router : [], rest };
}
