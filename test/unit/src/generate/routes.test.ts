import { expect, test } from "vitest";
import { backendOf } from "../../../../src/generate/routes.ts";

test.each([
  [{ target: "grpcs://a:1,b:2/" }, { protocol: "grpc", target: "ip://a:1,b:2", ca_cert: "root" }],
  [
    { target: "a:1", protocol: "grpc" },
    { protocol: "grpc", target: "ip://a:1" },
  ],
  [{ target: "dns://shop.internal:80" }, { protocol: "trpc", target: "dns://shop.internal:80" }],
  [{ target: "unix:///run/shop.sock" }, { protocol: "trpc", target: "unix:///run/shop.sock" }],
  [{ target: `trpc://\${SHOP}` }, { protocol: "trpc", target: `ip://\${SHOP}` }],
])("the target of %j", (flags, expected) => expect(backendOf(flags)).toEqual({ name: "backend", ...expected }));

test.each([
  [{ target: "trpc://host" }, "expected trpc://HOST:PORT"],
  [{ target: "" }, "expected trpc://HOST:PORT"],
  [{ target: "grpc://a:1", protocol: "trpc" }, "the target says grpc"],
])("%j is refused", (flags, message) => expect(() => backendOf(flags)).toThrow(message));
