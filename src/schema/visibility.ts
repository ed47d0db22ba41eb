import { customOption } from "./custom-options.ts";
import type { Method } from "./methods.ts";

/** Whether `google.api.visibility` restricts a method, or its whole service. */
export function isRestricted({ descriptor, input: { registry } }: Method): boolean {
  const service = descriptor.parent;
  return (
    restricts(customOption(descriptor.proto.options, "google.api.method_visibility", service.file, registry)) ||
    restricts(customOption(service.proto.options, "google.api.api_visibility", service.file, registry))
  );
}

function restricts(rule: unknown): boolean {
  return Boolean(Object(rule).restriction);
}
