import { distance } from "fastest-levenshtein";

/** `; did you mean "x"?` if one of the candidates is near enough to be a slip of the hand. */
export function didYouMean(given: string, candidates: Iterable<string>): string {
  const meant = probablyMeant(given, candidates);
  return meant === undefined ? "" : `; did you mean "${meant}"?`;
}

export function probablyMeant(given: string, candidates: Iterable<string>): string | undefined {
  let best: string | undefined;
  let bestDistance = Math.max(1, Math.floor(given.length / 3)) + 1.5;
  for (const candidate of candidates) {
    const edits = distance(given.toLowerCase(), candidate.toLowerCase());
    if (edits < bestDistance && edits < given.length) [best, bestDistance] = [candidate, edits];
  }
  return best;
}
