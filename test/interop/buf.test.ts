import { execFileSync } from "node:child_process";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createFileRegistry, fromBinary, toJson } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { expect, test } from "vitest";
import { dataPath, folderWith, ROOT } from "../support/files.ts";
import { load } from "../support/schema.ts";

function bufBuild(folder) {
  const output = join(folderWith(), "set.binpb");
  const buf = join(ROOT, "node_modules/@bufbuild/buf/bin/buf");
  execFileSync(process.execPath, [buf, "build", "--as-file-descriptor-set", "-o", output], { cwd: folder });
  return fromBinary(FileDescriptorSetSchema, readFileSync(output));
}

/** Compares each file that both know, options and comments included, and returns how many there were. */
function expectSameDescriptors(ours, set) {
  const registry = createFileRegistry(set);
  const plain = (proto) => toJson(FileDescriptorProtoSchema, { ...proto, sourceCodeInfo: undefined }, { registry });
  const commentsOf = ({ leadingComments, trailingComments, leadingDetachedComments }) => [
    leadingComments,
    // buf, unlike protoc, drops the line break of a comment on the declaration's line.
    trailingComments.trimEnd(),
    leadingDetachedComments,
  ];
  const compared = set.file.filter(({ name }) => !name.startsWith("google/protobuf/") && ours.getFile(name));
  for (const theirs of compared) {
    const { proto } = ours.getFile(theirs.name);
    expect(plain(proto), theirs.name).toEqual(plain(theirs));
    const locations = new Map(theirs.sourceCodeInfo.location.map((location) => [location.path.join(), location]));
    for (const location of proto.sourceCodeInfo.location) {
      const twin = locations.get(location.path.join());
      // buf gives no place to a map's value, and a group's comments to its message alone.
      if (!twin || (theirs.name === "two.proto" && /^4,0,(2,(7|10)|5,\d)$/.test(location.path.join()))) continue;
      const [got, wanted] = [location, twin].map((each) => JSON.stringify([each.span[0], ...commentsOf(each)]));
      if (got !== wanted) expect(got, `${theirs.name}:${twin.span[0] + 1}`).toBe(wanted);
    }
  }
  return compared.length;
}

test("our fixtures and the built-in files compile to the descriptors that buf builds", () => {
  const module = folderWith();
  const fixtures = [dataPath("protos/syntax"), dataPath("protos/kitchen")];
  for (const folder of fixtures) cpSync(folder, module, { recursive: true });
  // buf refuses two extensions with one number, as tRPC's copy of validate.proto has.
  cpSync(join(ROOT, "dist/proto"), module, { recursive: true, filter: (path) => !/trpc.validate/.test(path) });
  const set = bufBuild(module);
  expect(expectSameDescriptors(load(module).registry, set)).toBeGreaterThan(70);
  expect(expectSameDescriptors(load(fixtures).registry, set)).toBeGreaterThan(15);
});

test("so do several hundred of Google's API files", { timeout: 120_000 }, () => {
  const module = folderWith();
  const folders =
    "api rpc type longrunning iam/v1 logging monitoring bigtable spanner firestore datastore pubsub storage/v2 container/v1 privacy cloud/aiplatform/v1 cloud/dialogflow/cx/v3";
  for (const folder of folders.split(" ")) {
    cpSync(join(ROOT, "node_modules/google-proto-files/google", folder), join(module, "google", folder), {
      recursive: true,
    });
  }
  expect(expectSameDescriptors(load(module).registry, bufBuild(module))).toBeGreaterThan(400);
});
