/** FieldMask paths are snake_case on the wire and lowerCamelCase in JSON. Both give undefined for a path with no twin. */

/** A mask's length is limited, since each of its words and paths becomes an object while it is converted. */
const MAX_MASK_LENGTH: number = 2 ** 20;

export function checkMaskLength(length: number): void {
  if (length > MAX_MASK_LENGTH) throw new Error(`a FieldMask may have at most ${MAX_MASK_LENGTH} characters`);
}

export function maskPathsIn(text: string): string[] {
  checkMaskLength(text.length);
  return text === "" ? [] : text.split(",");
}

export function maskPathFromJson(path: string): string | undefined {
  return /^[A-Za-z0-9.*]+$/.test(path) ? snakeCase(path) : undefined;
}

export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

export function maskPathToJson(path: string): string | undefined {
  const camel = path.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
  return maskPathFromJson(camel) === path ? camel : undefined;
}
