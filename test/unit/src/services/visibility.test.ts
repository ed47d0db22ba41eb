import { join } from "node:path";
import { createFileRegistry, fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { describe, expect, test } from "vitest";
import { message, only } from "../../../../codecs/core/payload.ts";
import { jsonSerializer } from "../../../../codecs/formats/json/serializer.ts";
import { Catalog } from "../../../../src/console/catalog.ts";
import { methodDetail, methodEntries } from "../../../../src/console/methods.ts";
import { commentOf } from "../../../../src/generate/comments.ts";
import { VisibilityView } from "../../../../src/schema/hiding/visibility-view.ts";
import { runHere } from "../../../support/command.ts";
import { folderWith } from "../../../support/files.ts";
import { configText } from "../../../support/gateway.ts";
import { HIDING, HIDING_PROTOS } from "../../../support/hiding.ts";
import { proxyWith, rpcCall } from "../../../support/proxy.ts";
import { load } from "../../../support/schema.ts";

const REFLECT = "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo";
const CLIENT = { ...HIDING, methods: { "Notes/Purge": { hidden: true } } };
const HIDDEN = /secret|Purge|AuditTrail|reviewer/i;
const RESTRICTED = /Wipe|staff_?memo|BARTER|For staff|in the clear|\(--/i;
const KEY = "k".repeat(32);

async function reflect({ handler }, request, { path = REFLECT, ...more } = {}) {
  const asked = message(Buffer.from(JSON.stringify(request)), jsonSerializer);
  const call = rpcCall(path, { messages: () => ({ serializer: jsonSerializer, messages: only(asked) }), ...more });
  try {
    for await (const { bytes } of (await handler(call)).messages) return JSON.parse(bytes);
  } finally {
    call.lifetime.finish();
  }
}

/** The service's files as text, and linked as a client would link them. */
async function described(proxy, more) {
  const answer = await reflect(proxy, { file_containing_symbol: "h.Notes" }, more);
  const encoded = answer.file_descriptor_response.file_descriptor_proto.map((each) => Buffer.from(each, "base64"));
  const files = encoded.map((bytes) => fromBinary(FileDescriptorProtoSchema, bytes));
  const registry = createFileRegistry(files[0], (name) => files.find((each) => each.name === name));
  const own = encoded.filter((_, index) => files[index].package === "h");
  return { registry, text: Buffer.concat(own).toString("latin1") };
}

describe("reflection", () => {
  test("gives whole files by default, less what is hidden and the types that only that reaches", async () => {
    const { registry, text } = await described(await proxyWith({ client: CLIENT }));
    expect(text).not.toMatch(HIDDEN);
    expect(text).not.toContain("staff.proto");
    for (const kept of ["Wipe", "staff_memo", "BARTER", "For staff", "Unused", "not_root"])
      expect(text).toContain(kept);
    const note = registry.getMessage("h.Note");
    expect(note.oneofs.map(({ name, fields }) => [name, fields.length])).toEqual([["body", 1]]);
    expect(commentOf(note.field.text)).toMatch(/^What it says/);
    expect(commentOf(registry.getService("h.Notes").method.chat)).toBe("Sends each note back.");
  });

  test("under public it is behind the global guards, and shows only what is visible and exposed", async () => {
    const proxy = await proxyWith({
      client: { ...CLIENT, expose: ["*", "!Notes/Check"] },
      listener: { profile: "public", reflection: true },
      plugins: [{ name: "key_auth", props: { keys: { app: KEY } } }],
    });
    await expect(described(proxy)).rejects.toMatchObject({ status: "UNAUTHENTICATED" });
    const withKey = { headers: { "x-api-key": KEY } };
    const { registry, text } = await described(proxy, withKey);
    for (const absent of [HIDDEN, RESTRICTED, /Unused|Check/]) expect(text).not.toMatch(absent);
    expect(commentOf(registry.getMessage("h.Note").field.text)).toBe("What it says.  Plain text.");
    expect(commentOf(registry.getEnum("h.Pay").values[1])).toBe("By card.");
    for (const request of [
      { file_containing_symbol: "h.WipeOrder" },
      { file_by_filename: "staff.proto" },
      { file_containing_extension: { containing_type: "h.Legacy", extension_number: 100 } },
    ])
      expect(await reflect(proxy, request, withKey)).toHaveProperty("error_response");
  });

  const ELSEWHERE = { name: "bare", protocol: "scripted", target: "ip://127.0.0.1:2" };
  const to = (method, more) => ({ method, target_service: [{ service: "bare" }], ...more });
  test.each([
    ["off under public", { profile: "public" }, false],
    ["turned off", { reflection: false }, false],
    ["filtered", {}, true],
  ])("when it is %s, no route carries it to a backend", async (_, listener, answers) => {
    for (const catchAll of [to("/"), to("^/grpc", { is_regexp: true })]) {
      const router = [catchAll, to("/via/", { strip_path: true })];
      const client = answers ? CLIENT : { ...HIDING, hidden_fields: [] };
      const proxy = await proxyWith({ client, listener, others: [ELSEWHERE], router });
      const list = (path) => reflect(proxy, { list_services: "" }, { path, mode: "stream" });
      if (answers) expect(await list(REFLECT)).toHaveProperty("list_services_response");
      else await expect(list(REFLECT)).rejects.toMatchObject({ status: "UNIMPLEMENTED" });
      for (const path of [`/via${REFLECT}`, REFLECT.replace("/grpc.r", "/grpc.%72")])
        await expect(list(path)).rejects.toMatchObject({ status: "UNIMPLEMENTED" });
      expect(proxy.sent).toEqual([]);
    }
  });
});

test.each(["internal", "public"])(
  "the served document and the console lack what is hidden under %s",
  async (profile) => {
    const { http, plan } = await proxyWith({ client: CLIENT, listener: { profile, openapi: "/openapi.json" } });
    const catalog = new Catalog(plan);
    const entries = methodEntries(plan);
    const details = await Promise.all(entries.map(({ name }) => methodDetail(catalog, "notes", `/h.Notes/${name}`)));
    for (const text of [(await http("/openapi.json")).text, JSON.stringify([entries, details])]) {
      expect(text).toContain("Gets a note.");
      expect(text).not.toMatch(HIDDEN);
      expect(RESTRICTED.test(text)).toBe(profile === "internal");
    }
    await expect(methodDetail(catalog, "notes", "/h.Notes/Purge")).rejects.toThrow("has no method");
  },
);

describe("generate", () => {
  const client = [{ name: "notes", protocol: "grpc", target: "ip://127.0.0.1:1", ...CLIENT }];
  const files = {
    "gateway.yaml": configText({ client }),
    "all.eta": "<%= JSON.stringify([it.methods, it.messages, it.enums]) %>",
  };
  const generated = async (command) => {
    const { code, stdout, stderr } = await runHere(["generate", ...command], { cwd: folderWith(files) });
    expect([code, stdout], stderr).toEqual([0, expect.stringContaining("Gets a note.")]);
    return stdout;
  };

  test.each([["openapi"], ["client"], ["template", "--template", "all.eta"]])("%s", async (...command) => {
    const internal = await generated([...command, "--conf", "gateway.yaml"]);
    expect([HIDDEN.test(internal), RESTRICTED.test(internal)]).toEqual([false, true]);
    const both = await generated([...command, "--conf", "gateway.yaml", "--public"]);
    expect([HIDDEN.test(both), RESTRICTED.test(both)]).toEqual([false, false]);
    expect(await generated([...command, "--proto", HIDING_PROTOS, "--public"])).not.toMatch(RESTRICTED);
  });

  test("routes", async () => {
    expect(await generated(["routes", "--proto", HIDING_PROTOS, "--public"])).not.toMatch(RESTRICTED);
  });
});

test("a restricted type hides its fields and those that hold it, and a restricted default gets a neutral name", () => {
  const restricted = (option) => `(google.api.${option}_visibility).restriction = "INTERNAL"`;
  const proto = `syntax = "proto3"; import "google/api/visibility.proto";
    enum TierName { BETA = 0 [${restricted("value")}]; GOLD = 1; }
    enum Flag { option ${restricted("enum")}; OFF = 0; }
    message Debug { option ${restricted("message")}; string trace = 1; }
    message User { TierName tier = 1; Flag flag = 2; map<string, Debug> debug = 3; }`;
  const view = VisibilityView.of(load(join(folderWith({ "a.proto": proto }), "a.proto")), [], true);
  const { fields } = view.visibleType("User").descriptor;
  expect([...view.hidden.fields].sort()).toEqual(["Debug.trace", "User.debug", "User.flag"]);
  expect(fields.map((field) => field.enum.values.map(({ name }) => name))).toEqual([["TIER_NAME_UNSPECIFIED", "GOLD"]]);
});
