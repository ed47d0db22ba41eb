import type { BalancerName } from "../../config/policy.ts";

export interface WeightedHost {
  readonly weight: number;
  /** The `hashOf` of the instance's address, which is the same in every process. */
  readonly seed: number;
  readonly host: { readonly inFlight: number };
  /** The running score of weighted round robin, which only the balancer sets. */
  score: number;
}

/** Chooses one of the candidates, if there is any. `key` is the call's `hash_key` parameter, or empty. */
export type Balancer = <Each extends WeightedHost>(candidates: readonly Each[], key: string) => Each | undefined;

export const BALANCERS: Readonly<Record<BalancerName, () => Balancer>> = {
  random: () => (candidates) => candidates[Math.floor(Math.random() * candidates.length)],
  weighted_random: () => weightedRandom,
  round_robin: roundRobin,
  weight_round_robin: () => smoothWeighted,
  consistent_hash: () => rendezvous,
  least_requests: () => leastRequests,
};

function weightedRandom<Each extends WeightedHost>(candidates: readonly Each[]): Each | undefined {
  let point = 0;
  for (const { weight } of candidates) point += weight;
  point *= Math.random();
  for (const candidate of candidates) {
    point -= candidate.weight;
    if (point < 0) return candidate;
  }
  return candidates[0];
}

/** The first turn is random, or each change of a list would favour the first instance, in every gateway at once. */
function roundRobin(): Balancer {
  let turn = Math.floor(Math.random() * 2 ** 20);
  return (candidates) => candidates[turn++ % candidates.length];
}

/** Weights of 3 and 1 give a, a, b, a: each round is exact, and no instance gets its share in one burst. */
function smoothWeighted<Each extends WeightedHost>(candidates: readonly Each[]): Each | undefined {
  let best: Each | undefined;
  let total = 0;
  for (const candidate of candidates) {
    candidate.score += candidate.weight;
    total += candidate.weight;
    if (best === undefined || candidate.score > best.score) best = candidate;
  }
  if (best !== undefined) best.score -= total;
  return best;
}

/**
 * Each candidate draws a lot from the key and its own address, and the best wins. Unlike a ring, this needs no
 * rebuilding as instances come and go, and its shares are even. Only the keys of an instance that leaves move.
 */
function rendezvous<Each extends WeightedHost>(candidates: readonly Each[], key: string): Each | undefined {
  if (key === "") return weightedRandom(candidates);
  const hash = hashOf(key);
  let best: Each | undefined;
  let bestLot = Number.NEGATIVE_INFINITY;
  for (const candidate of candidates) {
    const lot = Math.log((scramble(hash ^ candidate.seed) + 0.5) / 2 ** 32) / candidate.weight;
    if (lot >= bestLot) [best, bestLot] = [candidate, lot];
  }
  return best;
}

/** Chooses the instance with the fewest calls in flight for its weight. Ties are drawn by weight. */
function leastRequests<Each extends WeightedHost>(candidates: readonly Each[]): Each | undefined {
  let best: Each | undefined;
  let least = Number.POSITIVE_INFINITY;
  let tiedWeight = 0;
  for (const candidate of candidates) {
    const load = candidate.host.inFlight / candidate.weight;
    if (load > least) continue;
    tiedWeight = (load < least ? 0 : tiedWeight) + candidate.weight;
    least = load;
    if (Math.random() * tiedWeight < candidate.weight) best = candidate;
  }
  return best;
}

/** Gateways of different versions must agree on this hash, so it can never change. */
export function hashOf(text: string): number {
  let hash = text.length;
  for (let index = 0; index < text.length; index++) hash = scramble(hash + text.charCodeAt(index));
  return hash;
}

/** MurmurHash3's last step, after which every bit depends on all those of the input. */
function scramble(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}
