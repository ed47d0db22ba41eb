/** A method as configurations name it. One that could not be compiled has only this. */
export interface MethodName {
  /** The service's full name. */
  readonly service: string;
  readonly name: string;
}

/** The methods that calls can reach. Only what these need can stop a load. */
export interface ServedMethods {
  /** Equal for two of these only if they pick the same. */
  readonly key: string;
  has(method: MethodName): boolean;
}

export const ALL_METHODS: ServedMethods = { key: "*", has: () => true };

export function apparentPackage(text: string): string {
  return /(?:^|;)[ \t]*package\s+([\w.]+)\s*[;；]/m.exec(text)?.[1] ?? "";
}

/** The methods that a text seems to declare, although it cannot be parsed. It errs on the side of too many. */
export function apparentMethods(text: string): MethodName[] {
  const code = text.replace(/^[ \t]*\/\/.*/gm, "");
  const namesAfter = (pattern: RegExp): string[] => [...code.matchAll(pattern)].map(([, name = ""]) => name);
  const prefix = apparentPackage(code).replace(/.$/, "$&.");
  const services = namesAfter(/(?:^|[;}])[ \t]*service\s+(\w+)\b(?!\s*=)/gim);
  const methods = namesAfter(/\brpc\s+(\w+)\s*[(（]/gi);
  if (services.length + methods.length === 0) return [];
  return (services.length > 0 ? services : [""]).flatMap((service) =>
    (methods.length > 0 ? methods : [""]).map((name) => ({ service: prefix + service, name })),
  );
}
