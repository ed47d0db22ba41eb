import { diffArrays } from "diff";
import { BridgeError, messageOf } from "../../../codecs/core/index.ts";
import { formatPlace, type Problem, Problems, sorted } from "../../files/problems.ts";
import { decodeText } from "../../files/read.ts";
import type { Change, DiffLine, Remark, Review } from "../api.ts";
import { type Catalog, type RouteSource, versionOf } from "../catalog.ts";
import { ConsoleError } from "../error.ts";
import { maskOfVariables } from "../variables.ts";
import { Concealed } from "./credentials.ts";
import { withText } from "./encoding.ts";
import { checkReach } from "./reach.ts";
import type { RouteList, Splice } from "./route-list.ts";
import { readSnippet } from "./snippet.ts";

const MOST_REMARKS = 50;

export interface Loader {
  /** Loads the configuration, with these texts in place of the sources that they are keyed by. */
  check(drafts: ReadonlyMap<string, string>, problems: Problems): Promise<unknown>;
  /** The gateway's last reload failed, so it serves something older than its sources. */
  readonly isBehind: boolean;
}

export interface Proposal {
  readonly review: Review;
  readonly source: string;
  readonly line: number;
  /** Refuses if the review has errors, or the source has changed since it was read. */
  write(): Promise<void>;
}

/** Works out what a change makes of its source, and what the loader says to that. */
export async function propose(change: Change, catalog: Catalog, loader: Loader): Promise<Proposal> {
  const source = catalog.sources.find(({ origin }) => origin.source === change.source);
  if (source === undefined) throw new ConsoleError(404, `The gateway reads no routes from ${change.source}.`);
  const unreachable = (thrown: unknown): never => {
    if (thrown instanceof ConsoleError) throw thrown;
    throw new ConsoleError(502, `Cannot reach ${change.source}: ${catalog.mask(messageOf(thrown))}.`);
  };
  const stored = await source.store.read().catch(unreachable);
  const version = versionOf(decodeText(stored, source.name).content);
  if (version !== source.origin.version && loader.isBehind)
    throw new ConsoleError(
      422,
      `${change.source} was changed and no longer loads. Mend it by hand; Traffic shows the error.`,
    );
  if (version !== change.version || version !== source.origin.version) throw changedMeanwhile(source);
  const list = await source.list();
  if (list === undefined)
    throw new ConsoleError(422, `The routes of ${change.source} are not written out one by one, so edit it by hand.`);

  const old = new Concealed(change.index === undefined ? "" : list.item(change.index));
  const shown = change.yaml === undefined ? "" : list.fitted(readSnippet(change.yaml));
  const item = old.restore(shown);
  const { text, line } = spliced(list, change.index, item);
  const bytes = withText(stored, text, source.name);

  const problems = new Problems();
  checkReach(source, text, change, problems);
  if (problems.errors.length === 0) await load(loader, source.name, text, problems);
  const { errors, warnings } = problems;
  const masks = [old.mask, maskOfVariables([item], []), catalog.mask];
  const end = line + linesOf(item).length;
  const remarkOf = (problem: Problem): Remark => ({
    place: formatPlace({ file: problem.file, line: problem.line }),
    message: masks.reduce((message, mask) => mask(message), problem.message),
    own: problem.file === source.name && line <= (problem.line ?? 0) && (problem.line ?? 0) < end,
  });
  const remarksOf = (problems: readonly Problem[]): Remark[] =>
    sorted(problems)
      .map(remarkOf)
      .sort((left, right) => Number(right.own) - Number(left.own))
      .slice(0, MOST_REMARKS);
  const review = { diff: diffOf(old.text, shown, line), errors: remarksOf(errors), warnings: remarksOf(warnings) };
  return {
    review,
    source: change.source,
    line,
    async write(): Promise<void> {
      const [error] = review.errors;
      if (error !== undefined) throw new ConsoleError(422, `Nothing was written. ${error.place}: ${error.message}`);
      if (!(await source.store.replace(stored, bytes).catch(unreachable))) throw changedMeanwhile(source);
    },
  };
}

function spliced(list: RouteList, index: number | undefined, item: string): Splice {
  if (index !== undefined) return item === "" ? list.remove(index) : list.replace(index, item);
  if (item === "") throw new ConsoleError(400, "A change needs a route's index, its YAML, or both.");
  return list.append(item);
}

async function load({ check }: Loader, name: string, text: string, problems: Problems): Promise<void> {
  try {
    await check(new Map([[name, text]]), problems);
  } catch (thrown) {
    if (problems.errors.length === 0) problems.error({ file: name }, BridgeError.from(thrown).fullMessage);
  }
}

function diffOf(before: string, after: string, firstLine: number): DiffLine[] {
  let [oldLine, newLine] = [firstLine, firstLine];
  return diffArrays(linesOf(before), linesOf(after)).flatMap(({ added, removed, value }) =>
    value.map((text): DiffLine => {
      if (removed) return { sign: "-", line: oldLine++, text };
      if (!added) oldLine++;
      return { sign: added ? "+" : " ", line: newLine++, text };
    }),
  );
}

function linesOf(text: string): string[] {
  return text.split("\n").slice(0, -1);
}

function changedMeanwhile({ origin }: RouteSource): ConsoleError {
  return new ConsoleError(409, `Someone else has changed ${origin.source} meanwhile, so nothing was written.`);
}
