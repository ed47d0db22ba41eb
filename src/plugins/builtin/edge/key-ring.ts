import { randomInt } from "node:crypto";

/** Keeps a fingerprint among the integers that V8 need not allocate. */
const FINGERPRINT_MASK = 0x3fff_ffff;
const ODD_MULTIPLIER = 0x9e37_79b1;

interface OwnedKey {
  readonly key: string;
  readonly owner: string;
}

/**
 * Secret keys and their owners. A lookup's time says nothing of how much of a guess was right: a seeded fingerprint of
 * the whole guess picks the candidates, and each is compared to its end. SHA-256 would add a twentieth to a small call.
 */
export class KeyRing {
  private readonly seed: number = randomInt(2 ** 31);
  private readonly held: Map<number, OwnedKey[]> = new Map();

  get isEmpty(): boolean {
    return this.held.size === 0;
  }

  add(key: string, owner: string): void {
    const fingerprint = this.fingerprintOf(key);
    this.held.set(fingerprint, [...(this.held.get(fingerprint) ?? []), { key, owner }]);
  }

  ownerOf(guess: string): string | undefined {
    return this.held.get(this.fingerprintOf(guess))?.find(({ key }) => isSame(guess, key))?.owner;
  }

  private fingerprintOf(text: string): number {
    let mixed = this.seed;
    for (let index = 0; index < text.length; index++) {
      mixed = Math.imul(mixed ^ text.charCodeAt(index), ODD_MULTIPLIER);
      mixed ^= mixed >>> 15;
    }
    return mixed & FINGERPRINT_MASK;
  }
}

function isSame(guess: string, key: string): boolean {
  let difference = guess.length ^ key.length;
  for (let index = 0; index < guess.length; index++)
    difference |= guess.charCodeAt(index) ^ key.charCodeAt(index % key.length);
  return difference === 0;
}
