import { SHARED_SELECTORS } from "../discovery/selectors/built-in.ts";
import { rateRulesSource } from "../polaris/rate-rules.ts";
import type { Source } from "./source.ts";

/** The sources that the main process asks on its workers' behalf, by name. */
export const SOURCES: ReadonlyMap<string, Source> = new Map<string, Source>(
  [...SHARED_SELECTORS.map(({ source }) => source), rateRulesSource].map((source) => [source.name, source]),
);
