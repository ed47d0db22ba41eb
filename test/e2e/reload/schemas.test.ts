import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { folderWith } from "../../support/files.ts";
import { client, serve, serveConfig } from "../../support/gateway.ts";
import { protoOf } from "../../support/repository.ts";
import { bridged } from "../../support/schema-backend.ts";

const PATIENT = { timeout: 15_000 };
const shopWith = (id, more) =>
  protoOf(
    "shop",
    `message M { string id = ${id} [(gogoproto.nullable) = false]; google.rpc.Status status = 2; }
    service S { rpc Do(M) returns (M); ${more} }`,
    "gogoproto/gogo.proto",
    "google/rpc/status.proto",
  );
const FILES = {
  "api/shop.proto": shopWith(1, "rpc Old(M) returns (M);"),
  "api/detail.proto": protoOf("spare", "message Detail { string id = 1; }"),
  "api/x/conf.proto": protoOf("conf", "message Boot { bool x = 1; }"),
  "api/y/conf.proto": protoOf("conf", "message Boot { bytes y = 1; }"),
  // A schema of this size builds its descriptors on first use.
  "api/ballast.proto": `// ${"-".repeat(8 * 2 ** 20)}`,
  "service.yaml": 'http: { rules: [{ selector: shop.S.Do, get: "/v1/{id}" }] }',
};

test("a repository as it is, with workers, through reflection and across reloads", { timeout: 60_000 }, async () => {
  const backend = await bridged("grpc", join(folderWith(FILES), "api"), { whenDone: onTestFinished });
  const shop = client("shop", "grpc", backend.port, { proto: "api", expose: true, http_rules: "service.yaml" });
  const service = [{ protocol: "http", address: "127.0.0.1:0" }];
  const gateway = await serveConfig({ server: { workers: 2, service }, client: [shop] }, { files: FILES });
  const reflecting = await serve(["--upstream", `grpc://127.0.0.1:${gateway.port}`, "--listen", "127.0.0.1:0"]);

  // The longer one is converted on the second thread.
  for (const reason of ["GONE", "x".repeat(200_000)]) {
    const details = [
      { "@type": "type.googleapis.com/google.rpc.ErrorInfo", reason },
      { "@type": "type.googleapis.com/spare.Detail", id: "a" },
    ];
    const { status, json } = await gateway.send("/shop.S/Do", { body: { status: { details } } });
    expect([status, json.status.details]).toMatchObject([200, details]);
  }
  expect((await gateway.send("/v1/7")).json.id).toBe("7");
  expect((await reflecting.send("/shop.S/Do", { body: { id: "7" } })).json.id).toBe("7");

  const told = ({ logs }, text) => logs().flatMap(({ msg }) => (msg.includes(text) ? [msg] : []));
  const save = (name, text) => writeFileSync(join(gateway.folder, name), text);
  save("api/shop.proto", shopWith(3, ""));
  save("service.yaml", FILES["service.yaml"].replace("v1", "v2"));
  await expect.poll(async () => (await gateway.send("/v2/7")).status, PATIENT).toBe(200);
  const changes = [
    "the new schema has breaking changes: /shop.S/Old is removed; the number of shop.M.id changes from 1 to 3",
  ];
  await expect.poll(() => told(gateway, "breaking"), PATIENT).toEqual(changes);
  reflecting.child.kill("SIGHUP");
  await expect.poll(() => told(reflecting, "breaking"), PATIENT).toEqual(changes);
});
